/* What a new reply from the origin does to the copies that are already stored, in every tier. */
#pragma once

#include "server/cache/tier.h"
#include "server/request/request.h"

/* Removes one pinned entry that has turned out to be outdated or of no use. */
void update_remove_entry(struct entry *entry);

/* Removes `entry`, and any entry that has renewed it and so shares its body. */
void update_remove_body(struct entry *entry);

/* A reply that has just come, and what the cache has done with it. */
struct update {
    const struct request *request;
    const struct head *reply;
    enum uncacheable_reason uncacheable_reason; /* why the reply is not stored, or CACHEABLE */
    int64_t requested_ns;                       /* when the origin was asked */
    const struct entry *stored; /* the entry that the reply's body goes into, or NULL */
    bool keeps_other_variants;  /* as in struct upstream_request */
};

/* Removes the older copies of the request's variant that the reply has outdated. */
void update_remove_outdated(const struct update *update);

/* Gives `cached_entry`, and its copies in other tiers, the head and freshness of `object`. */
void update_renew_entry(struct entry *cached_entry, const struct new_object *object);

/* Offers a whole object that has just been stored to the tier below, which may want a copy. */
void update_offer_to_lower_tier(struct entry *entry);
