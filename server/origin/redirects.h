/* The redirects that one call has followed, and what they do to the reply at their end. */
#pragma once

#include "server/http/redirect.h"
#include "server/origin/route.h"

/* Zero it before use. */
struct redirects {
    struct redirect_limits limits;
    struct buffer fields; /* lines of theirs that the result takes on */
    struct buffer urls;   /* where they led, as redirect_urls_next() reads it */
};

/* Call the first with a redirect from the route's present hop, and the second once the route leads
 * on. */
void redirects_record_reply(struct redirects *redirects, const struct route *route,
                            const struct head *reply);
void redirects_record_target(struct redirects *redirects, const struct route *route);

/* Rewrites the last reply as the answer to the first request. */
void redirects_finish(const struct redirects *redirects, const struct route *route,
                      struct head *reply);

void redirects_close(struct redirects *redirects);
