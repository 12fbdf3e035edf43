/* Caching rules for redirects that the proxy follows itself. The final reply is cached under the
 * first URL, so it may be no more shareable, and stay fresh no longer, than every redirect
 * allows. */
#pragma once

#include "server/http/freshness.h"
#include "server/http/url.h"

/* The strictest caching terms among the redirects so far. */
struct redirect_limits {
    int64_t fresh_for; /* seconds from now, or SECONDS_MAX for no limit */
    int64_t stale_while_revalidate, stale_if_error;
    bool never_stale, private, no_store;
};

#define NO_REDIRECT_LIMITS                                                                         \
    ((struct redirect_limits){.fresh_for = SECONDS_MAX,                                            \
                              .stale_while_revalidate = SECONDS_MAX,                               \
                              .stale_if_error = SECONDS_MAX})

/* One request and reply in the chain, with the reply's directives and freshness. */
struct redirect_step {
    const struct head *request, *reply;
    struct directives directives;
    struct freshness freshness;
};

bool status_is_followed(int status);

/* Tightens `limits` to what `redirect` allows. A permanent redirect that states no lifetime sets no
 * time limit. */
void redirect_limits_add(struct redirect_limits *limits, const struct redirect_step *redirect);
/* Do the limits restrict the final reply at all? */
bool redirect_limits_restrict(const struct redirect_limits *limits);

/* Rewrites the Cache-Control or CDN-Cache-Control field of the final reply, `result`, so that it
 * stays within the limits. */
void redirect_write_directives(struct buffer *out, const struct redirect_limits *limits,
                               const struct redirect_step *result);

/* Appends to a list of the URLs that redirects have led to. Each follows a space, and a `trusted`
 * one, which is a site's own origin, is marked with '+'. */
void redirect_urls_add(struct buffer *urls, const struct url *url, bool trusted);
/* Takes the next URL off the list. Returns false at the end. */
bool redirect_urls_next(struct span *urls, struct url *url, bool *trusted);
/* Returns the last URL of the list, or `requested` if no redirect was followed. */
struct url redirect_urls_last(struct span urls, const struct url *requested);

/* Do two lists end at the same resource? The parameters that sign a URL are ignored, because they
 * differ on every request. */
bool redirect_urls_end_at_same_resource(struct span a, struct span b);
/* Returns a hash that is equal for URLs of the same resource, ignoring signatures likewise. */
uint64_t redirect_url_hash(struct span url);
