/* The Cache-Lease field, and the lines of a channel, as cachectl-leases(7) defines them. */
#pragma once

#include "server/http/head.h"

#define LEASE_PROTOCOL "cache-lease"

#define TERM_MAX_MS (INT64_C(24) * 3600 * 1000)

/* What a holder may count on of a span of the grantor's time, whose clock may run a little fast. */
static inline int64_t less_drift(int64_t ms)
{
    return ms - ms / 100 - 1;
}

enum want {
    WANT_NONE,
    WANT_LEASE,
    WANT_COPY, /* to be tracked, whatever its reads and changes */
    WANTS,
};

struct lease_request {
    uint64_t holder, id;
    uint64_t ask; /* rises with each of the holder's requests */
    enum want want;
    uint64_t read_gap_ms;
};

struct grant {
    uint64_t ask, session;
    int64_t term_ms;
    uint32_t limit;
    uint64_t serial;    /* of the lease in the grantor's lease table; it is not sent */
    int64_t renewal_ms; /* the term of a renewal on the channel; 0 if the grantor offers none */
};

void lease_request_write(struct buffer *out, const struct lease_request *lease_request);
bool lease_request_read(const struct head *request, struct lease_request *lease_request);

void grant_write(struct buffer *out, const struct grant *grant);

/* False unless the reply answers that very `ask`: a cache on the way may have stored an older one.
 */
bool grant_read(const struct head *reply, uint64_t ask, struct grant *grant);

enum {
    IDS_PER_LINE = 1000, /* which keeps a line well within a stream's input */
};

/* Takes a whole line off `input`, and splits off its first word. False if there is none yet. */
bool line_cut(struct span *input, struct span *verb, struct span *rest);
