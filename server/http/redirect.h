/* What a followed redirect leads to is no more shareable, and no longer fresh, than each step
 * allows. */
#pragma once

#include "server/http/freshness.h"
#include "server/http/url.h"

struct redirect_limits {
    int64_t fresh_for; /* in seconds from now, as are the next two; SECONDS_MAX for no limit */
    int64_t stale_while_revalidate, stale_if_error;
    bool never_stale, private, no_store;
};

#define NO_REDIRECT_LIMITS                                                                         \
    ((struct redirect_limits){.fresh_for = SECONDS_MAX,                                            \
                              .stale_while_revalidate = SECONDS_MAX,                               \
                              .stale_if_error = SECONDS_MAX})

/* A reply, and what has been read from it. */
struct redirect_step {
    const struct head *request, *reply;
    struct directives directives;
    struct freshness freshness;
};

bool status_is_followed(int status);

void redirect_limits_add(struct redirect_limits *limits, const struct redirect_step *redirect);
bool redirect_limits_bind(const struct redirect_limits *limits);

/* Writes the field that the directives of `result` came from anew, within the limits. */
void redirect_write_directives(struct buffer *out, const struct redirect_limits *limits,
                               const struct redirect_step *result);

/* A list of the URLs that redirects have led to, each after a space. One that is `trusted` is a
 * site's own origin. */
void redirect_urls_add(struct buffer *urls, const struct url *url, bool trusted);
/* Takes the next off the list. False at its end. */
bool redirect_urls_next(struct span *urls, struct url *url, bool *trusted);

/* Do two lists end at the same resource? A signature is new each time, and does not count. */
bool redirect_urls_end_alike(struct span a, struct span b);
/* The same for two URLs of which that function would say so. */
uint64_t redirect_url_hash(struct span url);
