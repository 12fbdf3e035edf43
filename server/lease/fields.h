/* The Cache-Lease field and the protocol's limits, as cachectl-leases(7) defines them. */
#pragma once

#include "server/http/head.h"

/* The channel's name in an Upgrade field. */
#define LEASE_PROTOCOL "cache-lease"

#define TERM_MAX_MS (INT64_C(24) * 3600 * 1000)

enum {
    IDS_PER_LINE = 1000, /* keeps a line of a channel well within a stream's input */
};

/* Returns how much of a time that the grantor has promised a holder may count on. The grantor's
 * clock may run up to 1% faster than the holder's. */
static inline int64_t less_drift(int64_t ms)
{
    return ms - ms / 100 - 1;
}

enum want {
    WANT_NONE,
    WANT_LEASE, /* an adaptive lease, whose term depends on the object's reads and changes */
    WANT_COPY,  /* a lease of TERM_MAX_MS, whatever the reads and changes */
    WANTS,
};

/* The field as a holder sends it. */
struct lease_request {
    uint64_t holder;
    uint64_t id;  /* the holder's name for the object, of all variants */
    uint64_t ask; /* a number that rises with each of the holder's requests */
    enum want want;
    uint64_t read_gap_ms; /* the time between the holder's reads of the object; 0 at the first */
};

/* The field as a grantor answers it. */
struct grant {
    uint64_t ask;       /* as in the request */
    uint64_t session;   /* 0 if the grantor has no record of the holder */
    int64_t term_ms;    /* counted from when the request was sent; 0 for no lease */
    uint32_t limit;     /* how many leases the holder may have */
    uint64_t serial;    /* identifies the lease in the lease table; never sent to the holder */
    int64_t renewal_ms; /* the term of a renewal on the channel; 0 if the grantor offers none */
};

void lease_request_write(struct buffer *out, const struct lease_request *lease_request);

/* Returns false if the field lacks `holder` or `ask`. An unknown `want` is read as WANT_NONE. */
bool lease_request_read(const struct head *request, struct lease_request *lease_request);

void grant_write(struct buffer *out, const struct grant *grant);

/* Returns false unless the reply answers this very `ask`, since a cache on the way may have stored
 * an older grant. Terms are cut to TERM_MAX_MS, and a missing limit is read as UINT32_MAX. */
bool grant_read(const struct head *reply, uint64_t ask, struct grant *grant);
