/*
 * The redirects that one request has followed. The final reply is stored under the first URL, so it
 * must be no more cacheable than any redirect that led to it.
 */
#pragma once

#include "server/http/redirect.h"
#include "server/origin/route.h"

/* A zeroed struct has recorded no redirect. */
struct redirects {
    struct redirect_limits limits;
    struct buffer fields; /* header lines of the redirects, to be added to the final reply */
    struct buffer urls;   /* their targets, as redirect_urls_next() reads them */
};

/* Takes the place of redirects_record_reply() for a first redirect that no server has sent. */
void redirects_begin(struct redirects *redirects);

/* Records a redirect from the route's present hop. Call it before route_redirect(). */
void redirects_record_reply(struct redirects *redirects, const struct route *route,
                            const struct head *reply);
/* Records where the redirect has led. Call it after route_redirect() has succeeded. */
void redirects_record_target(struct redirects *redirects, const struct route *route);

/* Rewrites the final reply's head so that it can answer the original request. */
void redirects_finish(const struct redirects *redirects, const struct route *route,
                      struct head *reply);

void redirects_close(struct redirects *redirects);
