/* Reads a file or a stream that may be compressed with gzip, xz or zstd. The first bytes tell the
 * format. */
#pragma once

#include <stddef.h>
#include <stdint.h>

struct unpacker;

/* Returns NULL if memory ran out. The caller still owns `fd`. With an `fd` of -1, the input comes
 * from unpacker_feed(). */
struct unpacker *unpacker_open(int fd);
void unpacker_close(struct unpacker *unpacker);

/* Decompresses up to `room` bytes into `out`, and returns how many. Returns 0 at the end of the
 * input, or with `*error` set. */
size_t unpacker_read(struct unpacker *unpacker, void *out, size_t room, const char **error);

/* Returns how much memory the xz or zstd decoder has reserved, or 0 for any other format. */
size_t unpacker_window_size(const struct unpacker *unpacker);

/* Returns how many bytes of input have been read. */
uint64_t unpacker_position(const struct unpacker *unpacker);

/* Supplies the next input to an unpacker that has no descriptor. A `length` of 0 ends the input.
 * `data` must stay valid until unpacker_read() returns 0, which means that all of it has been
 * used. */
void unpacker_feed(struct unpacker *unpacker, const void *data, size_t length);
