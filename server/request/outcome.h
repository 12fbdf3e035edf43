/* What the cache did with a request, in the terms of Cache-Status (RFC 9211). */
#pragma once

#include <netinet/in.h>

#include "server/http/storable.h"

enum handling {
    HANDLED_HERE, /* a page of ours, with no lookup */
    HANDLED_HIT,
    HANDLED_TUNNEL,
    /* Why it went forward. */
    FORWARD_BYPASS,
    FORWARD_METHOD,
    FORWARD_URI_MISS,
    FORWARD_VARY_MISS,
    FORWARD_REQUEST,
    FORWARD_STALE,
    FORWARD_PARTIAL,
};

/* Whom a request that went forward was sent to. */
struct next_hop {
    enum {
        NEXT_ORIGIN,
        NEXT_PARENT,
        NEXT_PEER,
        NEXT_NOBODY, /* since we are offline, or it said only-if-cached */
    } kind;
    struct in6_addr address; /* of a parent or peer; all zero until it has been reached */
};

struct outcome {
    enum handling handling;
    int forward_status; /* what the origin said, if the client is told something else */
    struct next_hop next_hop;
    enum uncacheable_reason refusal;
    const char *detail; /* a token from the source, or NULL */
    bool hit_elsewhere; /* another cache had it */
    bool from_tier;     /* the stored reply was read from the tier below memory */
    bool stored, collapsed;
    bool covered_error; /* a stored reply was sent, since the origin failed */
    bool stale;
    int64_t ttl; /* in seconds, if it is stale */
    const char *error_type;
};

/* Was the origin spared a request? */
static inline bool outcome_is_hit(const struct outcome *outcome)
{
    return outcome->handling == HANDLED_HIT || outcome->collapsed;
}

/* Was the origin spared the body? */
static inline bool outcome_saved_bytes(const struct outcome *outcome)
{
    return outcome_is_hit(outcome) || outcome->covered_error || outcome->forward_status == 304 ||
           outcome->hit_elsewhere;
}

void outcome_write_field(struct buffer *out, const struct outcome *outcome);
void outcome_count(const struct outcome *outcome);
