/*
 * A fill writes one object into the segment: fill_begin(), any number of fill_append(), and then
 * fill_finish() or fill_abandon().
 *
 * fill_publish() puts the object in the index early, so that others can read it while it is being
 * written. Finishing puts it in the stack. These functions take the semaphore as they need it, and
 * copy bytes without it.
 */
#pragma once

#define XXH_STATIC_LINKING_ONLY
#include <xxhash.h>

#include "shm/store/store.h"

enum {
    /* About what an object takes in the pool besides its text and its body's bytes. */
    FILL_OVERHEAD = sizeof(struct entry) + sizeof(struct body) + GRANULE
};

/* Everything about an object to be stored, except for the bytes of its body. */
struct new_object {
    struct bytes key, variant, head, urls;
    uint64_t hash;
    uint32_t scope, rule_mark, purged_hosts;
    struct object_meta meta;
    struct part part;
    struct lease_tag lease_tag;
    uint64_t length; /* of the body, or LENGTH_UNKNOWN */
    /* When the fetch began, for working out its cost. 0 means `meta.requested_ns`. */
    int64_t began_ns;
    /* A purge at or after this time keeps the object from being stored. 0 means
     * `meta.requested_ns`. */
    int64_t checked_ns;
};

/* Describes a copy of `entry`. The result points into the entry's text, and the caller sets its
 * length and part. It takes the lease as it now stands, so until the copy is in the index, only
 * purge_mark() can keep it from outliving that lease. */
struct new_object new_object_like(const struct entry *entry);

struct fill {
    XXH3_state_t checksum;
    struct store *store;
    struct entry *entry; /* pinned until the fill ends */
    struct body *body;
    struct extent *extent; /* the body's last extent */
    uint64_t extent_used;
    int64_t began_ns, checked_ns;
    bool published; /* publishing has been tried, whether or not it succeeded */
    /* Set if the object replaces one in the stack. It then inherits that object's rank and
     * position. */
    bool inherits_rank;
    struct rank old_rank;
    uint32_t old_position;
};

/* Tells whether the object fits in the free space, or the policy would evict others for it. A
 * refusal counts as a use of the object, so ask only once for each request, and not for a new
 * version of a stored object. */
bool fill_is_admitted(struct store *store, const struct new_object *object);

/* Allocates the entry and the first extent, evicting as needed. Returns false if no room can be
 * made. */
bool fill_begin(struct fill *fill, struct store *store, const struct new_object *object);

/* Begins an object that shares the complete body of `old`, which the caller has pinned. Nothing may
 * be appended. Returns false if no room can be made. */
bool fill_begin_renewal(struct fill *fill, struct store *store, const struct new_object *object,
                        const struct entry *old);

/* Appends to the body, which must not grow beyond its stated length. Returns how many bytes there
 * was room for. */
size_t fill_append(struct fill *fill, struct bytes data);

/* Puts the object in the index in place of its older versions. Call this at most once. Returns
 * false, and keeps the object private, if its key was purged after its fetch began or a later fetch
 * has been stored. */
bool fill_publish(struct fill *fill);

/* Ends a fill whose body is complete, publishing it first if that has not been tried. Returns true
 * if the object is now stored. */
bool fill_finish(struct fill *fill);

/* Admits a ranked entry that is out of the stack, and applies the hits that it has had. `length` is
 * what its fetch has brought. In a disk's index fill_finish() leaves the entry provisional, and the
 * disk writer calls this once it knows the entry's size. */
void fill_admit_locked(const struct segment *segment, struct entry *entry, uint64_t length);

/* Ends a fill whose body will never be complete. */
void fill_abandon(struct fill *fill);

/* Returns the slots to wake after an append, a finish or an abandon, and clears the set. The caller
 * has the entry pinned. */
static inline slot_set body_take_waiters(struct body *body)
{
    return body->waiters ? atomic_exchange(&body->waiters, 0) : 0;
}
