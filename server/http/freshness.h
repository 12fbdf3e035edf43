/* How long a reply stays fresh, and when a stored one may be used (RFC 9111 section 4.2). */
#pragma once

#include "server/http/directives.h"

/* How to estimate the lifetime of a reply that states none (section 4.2.2). */
struct heuristic {
    uint32_t millionths; /* the share of the time since Last-Modified */
    int64_t max_seconds;
    int64_t min_seconds; /* applies even to a reply without Last-Modified */
};

struct timing {
    int64_t requested_at; /* seconds since 1970, rounded down */
    int64_t delay_ms;     /* from the request until the reply's head arrived */
};

/* Whether a stored reply must be revalidated regardless of its age. */
enum forced_revalidation {
    REVALIDATION_NOT_FORCED,
    REVALIDATION_IF_REACHABLE, /* but it may still be served if the origin fails */
    REVALIDATION_REQUIRED,     /* a purge may cover it; never serve it without revalidating */
};

/* Times are in seconds unless their names say otherwise. */
struct freshness {
    int64_t age_ms;
    int64_t lifetime;
    int64_t stale_while_revalidate, stale_if_error;
    bool never_stale;
    enum forced_revalidation revalidation;
};

bool has_explicit_lifetime(const struct head *reply, const struct directives *directives);

/* Is this status cacheable heuristically, without "public"? (RFC 9110 section 15.1) */
bool status_allows_heuristic(int status);

/* The result's age is the reply's age at the moment when its head arrived. */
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
    UNUSABLE_BY_REQUEST, /* fresh, but the request's directives rule it out */
};

enum usability freshness_usability(const struct freshness *stored,
                                   const struct directives *requested);

/* How many seconds past its lifetime a reply may be served in place of an error, as configured.
 * Either may be ABSENT. */
struct stale_limits {
    int64_t grace;   /* applies unless the origin's or the client's directives forbid it */
    int64_t by_rule; /* from a [rule]; overrides the directives of both */
};

/* May the stored reply be served in place of an error from the origin? */
bool freshness_covers_error(const struct freshness *stored, const struct directives *requested,
                            struct stale_limits limits);
