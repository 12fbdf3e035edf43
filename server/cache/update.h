/* What the origin's latest word does to the copies that are stored, in both tiers. */
#pragma once

#include "server/http/storable.h"
#include "server/request/request.h"
#include "shm/store/fill.h"

/* Removes one pinned entry that has turned out to be outdated or of no use. */
void stored_remove(struct entry *entry);

/* A reply, and what has become of it. */
struct update {
    const struct request *request;
    const struct head *reply;
    enum uncacheable_reason refusal;
    int64_t requested_ns;
    const struct entry *stored; /* that its body goes into, or NULL */
    bool adds_variant;          /* as in struct upstream_request */
};

/* Removes the copies of the request's variant that it has outdated, if any. */
void stored_outdate(const struct update *update);

/* Gives `cached_entry`, and its copy in the other tier, the head and freshness of `object`. */
void stored_renew(struct entry *cached_entry, const struct new_object *object);

/* Call it once a whole has been stored in memory. */
void stored_offer(struct entry *entry);
