/* Bulk data that goes from one descriptor to another without being copied through our memory. */
#pragma once

#include "server/io/stream.h"

/* Call at each notification of a tunnel, after passing on any input in the usual way. While bulk
 * data comes, `from` leaves it in the kernel, and this function moves it. Returns how many bytes
 * `to` has been given. */
size_t stream_splice(struct stream *from, struct stream *to);

/* Returns true if the stream can be given bytes directly by the kernel, and `length` bytes are
 * enough for that to pay. */
bool stream_can_splice(const struct stream *stream, uint64_t length);

/* Returns the size of the socket's send buffer, which bounds the bytes that have been sent but not
 * acknowledged. */
size_t stream_buffer_size(const struct stream *stream);

/* Sends part of a file, which should be in the page cache. stream_can_splice() must hold for
 * `length`, and `to` must have no backlog. Returns how many bytes were taken. Unless that is 0, a
 * notification follows. */
size_t stream_splice_file(struct stream *to, int fd, off_t offset, size_t length);
