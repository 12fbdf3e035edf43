/* Bulk data that goes from one descriptor to another without being copied through our memory. */
#pragma once

#include "server/io/stream.h"

/* Call it at each notification, after passing on any input in the usual way. While bulk data comes,
 * it stays in the kernel, and this moves it. Returns how many bytes `to` has been given. */
size_t stream_splice(struct stream *from, struct stream *to);
