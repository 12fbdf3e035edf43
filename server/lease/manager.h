/* The manager: a helper that runs a worker's loop but has no clients. For a grantor it keeps the
 * lease table, and for a holder the channels. */
#pragma once

#include "server/http/span.h"
#include "server/io/stream.h"

void grantor_open(void);
void grantor_close(void);
void channels_open(void);

/* Looks for events in the segment. Call them each turn. */
void grantor_poll(void);
void channels_poll(void);

/* Ends the leases with these ids here, and tells their grantor. */
void channel_release(uint32_t grantor_index, const uint64_t *ids, size_t count);

/* Asks their grantor to renew them. */
void channel_renew(uint32_t grantor_index, const uint64_t *ids, size_t count);

/* Keeps the split between leased and polled objects up to date, and the leases in use renewed. */
void holder_ranking_open(void);

/* Writes whole lines on a channel, and counts them. */
void channel_send(struct stream *stream, struct span lines, unsigned count);

/* Calls `take` on each whole line that has come. Returns false if the channel is of no more use. */
bool channel_receive(struct stream *stream,
                     void (*take)(void *context, struct span verb, struct span rest),
                     void *context);
