/* What the cache did with a request, in the terms of Cache-Status (RFC 9211). */
#pragma once

#include <netinet/in.h>

#include "server/http/storable.h"
#include "server/request/failure.h"

enum handling {
    HANDLED_HERE, /* the proxy has answered with a page of its own, without a lookup */
    HANDLED_HIT,
    HANDLED_TUNNEL,
    /* The rest say why the request went forward, as the "fwd" parameter does. */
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
        NEXT_NOBODY, /* the proxy is offline, or the request said only-if-cached */
    } kind;
    /* The address of a parent or peer. It is all zero until that server has been reached. */
    struct in6_addr address;
};

struct outcome {
    enum handling handling;
    int forward_status; /* what the origin said, if the client is told something else */
    struct next_hop next_hop;
    enum uncacheable_reason uncacheable_reason; /* why the fetched reply was not stored */
    const char *detail;   /* a token from the source for the "detail" parameter, or NULL */
    bool hit_elsewhere;   /* another cache had the reply */
    bool from_lower_tier; /* the body came from the tier below memory, with no 304 to our fetch */
    bool is_fetched_for_cache; /* the client is a cache, and has been told that this was a miss */
    bool stored;
    bool collapsed;       /* the request has shared another request's fetch */
    bool served_on_error; /* a stored reply was sent, since the origin failed */
    bool stale;
    int64_t ttl; /* the freshness that is left, in seconds; sent only if the reply is stale */
    enum proxy_error error_type; /* set if the client got an error page of ours */
};

/* Was the origin spared a request? */
static inline bool outcome_is_hit(const struct outcome *outcome)
{
    return outcome->handling == HANDLED_HIT || outcome->collapsed;
}

/* Was the origin spared the body? */
static inline bool outcome_saved_bytes(const struct outcome *outcome)
{
    return outcome_is_hit(outcome) || outcome->served_on_error || outcome->forward_status == 304 ||
           outcome->hit_elsewhere;
}

/* Writes the Cache-Status line. */
void outcome_write_field(struct buffer *out, const struct outcome *outcome);
void outcome_count(const struct outcome *outcome);
