/* What a write does to the cache (RFC 9111 section 4.4). */
#pragma once

#include "server/proxy/request.h"

/* These two return the position in the bulletin that holders of leases must get past, or 0. */

/* Removes a key here, and tells other machines. Adds to `removed`. */
uint64_t invalidate_key(struct span key, uint32_t *removed);

/* Removes what an unsafe request may have changed, unless `reply` says that it failed. `reply` is
 * NULL if none came. */
uint64_t invalidate_after(const struct request *request, const struct head *reply);

/* Can no holder serve under a lease what was removed before that position? */
bool invalidation_is_settled(uint64_t position);

/* Is the reply to this POST what a GET of its URL would get? (RFC 9110 section 9.3.3) */
bool post_reply_is_storable(const struct request *request, const struct head *reply);
