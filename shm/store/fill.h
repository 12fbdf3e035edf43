/*
 * Writing an object into the segment: begin, append, and then finish or abandon. Publishing lets
 * others read it while it is still being filled; finishing puts it in the stack. Bytes are copied
 * without the semaphore.
 */
#pragma once

#define XXH_STATIC_LINKING_ONLY
#include <xxhash.h>

#include "shm/store/store.h"

/* A new object, but for its body. */
struct new_object {
    struct bytes key, variant, head, urls;
    uint64_t hash;
    uint32_t scope, rule_mark, purged_hosts;
    struct object_meta meta;
    struct part part;
    struct lease_tag lease_tag;
    uint64_t length;    /* of the body, or LENGTH_UNKNOWN */
    int64_t began_ns;   /* of its fetch, if that was later than `meta.requested_ns` */
    int64_t checked_ns; /* purges count from here, if not from `meta.requested_ns` */
};

/* For a copy of `entry`, whose text it points to. It has the lease as that now stands, which
 * only a mark of purge can end before the copy is listed. It has no length or part yet. */
struct new_object new_object_like(const struct entry *entry);

struct fill {
    XXH3_state_t checksum;
    struct store *store;
    struct entry *entry; /* pinned until the fill ends */
    struct body *body;
    struct extent *extent; /* the last one */
    uint64_t extent_used;
    int64_t began_ns, checked_ns;
    bool published;
    /* Set if the object replaces one in the stack, whose standing it inherits. */
    bool inherits_rank;
    struct rank old_rank;
    uint32_t old_position;
};

/* Would the policy have others evicted for this object, if that were needed? Ask once for each
 * request, and not for a new version of what is stored: a refusal counts as a use. */
bool fill_is_admitted(struct store *store, const struct new_object *object);

/* Returns false if no room can be made. */
bool fill_begin(struct fill *fill, struct store *store, const struct new_object *object);

/* Begins an object that shares the complete body of `old`, which the caller has pinned. */
bool fill_begin_renewal(struct fill *fill, struct store *store, const struct new_object *object,
                        const struct entry *old);

/* Returns how many bytes found room. */
size_t fill_append(struct fill *fill, struct bytes data);

/* Lets lookups find the object in place of its older versions. Returns false, and keeps it
 * private, if its key was purged after its fetch began or a later fetch has been stored. */
bool fill_publish(struct fill *fill);

/* Ends a fill that is whole, publishing it first if need be. Returns true if it is now stored. */
bool fill_finish(struct fill *fill);

/* Ends a fill that will never be whole. */
void fill_abandon(struct fill *fill);

/* The slots to wake after an append, a finish or an abandon. The caller has the entry pinned. */
static inline slot_set body_take_waiters(struct body *body)
{
    return body->waiters ? atomic_exchange(&body->waiters, 0) : 0;
}
