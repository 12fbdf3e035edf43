/* What an unsafe request, such as a PUT, does to the cache (RFC 9111 section 4.4). */
#pragma once

#include "server/cache/purge.h"
#include "server/request/request.h"

/* Removes a URL from this cache, and tells other machines to do the same. */
void invalidate_url(struct purge *purge, const struct url *url);

/* Removes what an unsafe request may have changed, unless `reply` says that it failed. `reply` is
 * NULL if none came. */
void invalidate_after(struct purge *purge, const struct request *request, const struct head *reply);

/* Is the reply to this POST what a GET of its URL would get? (RFC 9110 section 9.3.3) */
bool post_reply_is_storable(const struct request *request, const struct head *reply);
