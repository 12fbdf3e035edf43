/* How long a reply stays fresh, and when a stored one may be used (RFC 9111 section 4.2). */
#pragma once

#include "server/http/directives.h"

struct heuristic {
    uint32_t millionths; /* of the time since the last change */
    int64_t most_seconds;
    int64_t least_seconds; /* even for a reply that does not say when it changed */
};

struct timing {
    int64_t requested_at; /* seconds since 1970, rounded down */
    int64_t delay_ms;     /* from then until the head came */
};

/* What is known against a stored reply, whatever its age. */
enum forced_revalidation {
    REVALIDATION_NOT_FORCED,
    REVALIDATION_IF_REACHABLE, /* it must be revalidated, unless the origin cannot be asked */
    REVALIDATION_REQUIRED, /* a purge may have been meant for it, so only the origin can clear it */
};

/* Times are in seconds unless they say otherwise. */
struct freshness {
    int64_t age_ms;
    int64_t lifetime;
    int64_t stale_while_revalidate, stale_if_error;
    bool never_stale;
    enum forced_revalidation revalidation;
};

bool has_explicit_lifetime(const struct head *reply, const struct directives *directives);

/* May a lifetime be guessed for this status without "public"? (RFC 9110 section 15.1) */
bool status_allows_heuristic(int status);

/* As of the moment that the head came. */
struct freshness freshness_of_reply(const struct head *reply, const struct directives *directives,
                                    struct timing timing, struct heuristic heuristic);

static inline bool is_fresh(const struct freshness *stored)
{
    return stored->age_ms < stored->lifetime * 1000 && !stored->revalidation;
}

enum usability {
    USABLE,
    USABLE_WHILE_REVALIDATING,
    UNUSABLE_STALE,
    UNUSABLE_BY_REQUEST, /* fresh, but not enough for this client */
};

enum usability freshness_usability(const struct freshness *stored,
                                   const struct directives *requested);

/* For how many seconds of staleness the operator lets a reply stand in for an error, or ABSENT. */
struct stale_limits {
    int64_t grace;   /* where neither the origin nor the client objects */
    int64_t by_rule; /* whatever they say */
};

bool freshness_covers_error(const struct freshness *stored, const struct directives *requested,
                            struct stale_limits limits);
