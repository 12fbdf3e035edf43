/* Counting what each host, client and registry has been sent, for `cachectl savings`. */
#pragma once

#include "server/request/reply.h"

/* How much of one reply has been counted. */
struct counted_bytes {
    uint64_t bytes;
    uint64_t too_large_bytes; /* how many of `bytes` are also counted under USAGE_TOO_LARGE */
};

/* `bytes` is the reply's total so far. Counts the part of that which is not yet in `counted`, and
 * with `has_ended` also counts the request. */
void usage_count(const struct reply *reply, struct counted_bytes *counted, uint64_t bytes,
                 bool has_ended);
