/*
 * Counts the bytes that are delivered and fetched: in the worker's counters, and by host, client
 * and registry for `cachectl savings`. Every figure on savings comes from here.
 *
 * A client's delivered bytes count as missed up to the number that were fetched for its request,
 * and the rest as hit bytes. What was fetched beyond the delivered bytes is undelivered.
 *
 * Where one cache fetches for another, the bytes count as fetched at the cache that asked, as it
 * receives them. The cache that fetched counts only those that it did not pass on. A copy that one
 * cache has from another's store is fetched by neither. So the nodes' savings add up to the
 * cluster's.
 */
#pragma once

#include "server/request/reply.h"

/* How much of one reply has been counted. */
struct counted_bytes {
    uint64_t bytes;
    uint64_t too_large_bytes; /* how many of `bytes` are also counted under USAGE_TOO_LARGE */
};

/* Says that a client waits for what is fetched for the request, until its reply has ended. */
static inline void usage_begin(const struct reply *reply)
{
    reply->request->fetched.has_client = true;
}

/* `bytes` is how many the client has received so far. Counts the part of that which is not yet in
 * `counted`, and with `has_ended` also counts the request. */
void usage_count(const struct reply *reply, struct counted_bytes *counted, uint64_t bytes,
                 bool has_ended);

/* Counts bytes of a body that have crossed the uplink for `request`. */
void usage_count_fetched(struct request *request, uint64_t bytes);
