/* Counting what each host, client and registry has been sent, for `cachectl savings`. */
#pragma once

#include "server/request/reply.h"

/* How much of one reply has been counted. */
struct counted_bytes {
    uint64_t bytes, too_large_bytes;
};

/* Counts what is new, now that `bytes` have moved in all; and with `has_ended`, the request. */
void usage_count(const struct reply *reply, struct counted_bytes *counted, uint64_t bytes,
                 bool has_ended);
