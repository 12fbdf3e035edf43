/* Bulk data that goes from one descriptor to another without being copied through our memory. */
#pragma once

#include "server/io/stream.h"

/* Call it at each notification, after passing on any input in the usual way. While bulk data comes,
 * it stays in the kernel, and this moves it. Returns how many bytes `to` has been given. */
size_t stream_splice(struct stream *from, struct stream *to);

/* Can it be given bytes that we have not seen, and would that pay for so many? */
bool stream_splices(const struct stream *stream, uint64_t length);

/* The most that the kernel now holds of what has been sent and not acknowledged. */
size_t stream_buffer_size(const struct stream *stream);

/* For a stream that splices and has no backlog, and bytes that are in the page cache. Returns how
 * many it has taken. Unless that is 0, a notification follows. */
size_t stream_splice_file(struct stream *to, int fd, off_t offset, size_t length);
