/* Reads and writes the lines of a channel, at either end. cachectl-leases(7) defines them. */
#pragma once

#include "server/http/span.h"
#include "server/io/stream.h"

/* Writes `count` whole lines, and adds them to the statistics. */
void channel_send(struct stream *stream, struct span lines, unsigned count);

bool channel_receive(struct stream *stream,
                     void (*take)(void *context, struct span verb, struct span rest),
                     void *context);
