/* Reading a file that may be compressed with gzip, xz or zstd. Its content tells which. */
#pragma once

#include <stddef.h>
#include <stdint.h>

struct unpacker;

/* NULL if memory ran out. It does not take over `fd`. */
struct unpacker *unpacker_open(int fd);
void unpacker_close(struct unpacker *unpacker);

/* Returns how many bytes it has written: 0 at the end, or with `*error` set. */
size_t unpacker_read(struct unpacker *unpacker, void *out, size_t room, const char **error);

/* The memory that xz or zstd has reserved for what it has unpacked; 0 for any other format. */
size_t unpacker_window_size(const struct unpacker *unpacker);

/* How much of the file itself has been read. */
uint64_t unpacker_position(const struct unpacker *unpacker);

/* For bytes that are handed over instead, with an `fd` of -1: lends it the next of them, and with
 * a `length` of 0 says that they have ended. unpacker_read() returns 0 once it has used them up. */
void unpacker_feed(struct unpacker *unpacker, const void *data, size_t length);
