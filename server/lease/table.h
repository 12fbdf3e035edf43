/*
 * A grantor's lease table: who holds a lease on what, and which invalidations each holder has yet
 * to acknowledge. The table does no I/O and reads no clock. It may be lost at any time, so long as
 * writes then wait until no holder trusts the last pong.
 */
#pragma once

#include "server/lease/fields.h"
#include "server/lease/session.h"
#include "server/lease/terms.h"

/* What was sent for one variant of an object. */
struct version {
    uint64_t fingerprint; /* see fingerprint_of() */
    uint32_t scope;
    bool check_failed; /* the origin did not answer the last check; only the table sets this */
    struct span url;   /* empty if it is the same as the key */
    struct span variant;
    struct span tags; /* the field lines that a purge by tag looks at */
};

/* The table's own copy of a version, whose spans point into `text`. */
struct kept_version {
    SLIST_ENTRY(kept_version) link;
    struct version version;
    char text[];
};

/* An object that has leases, or has had some and is kept for its history of changes. */
struct leased_object {
    LIST_ENTRY(leased_object) bucket;
    TAILQ_ENTRY(leased_object) check_queue; /* linked while the object has leases */
    LIST_HEAD(, lease) leases;
    SLIST_HEAD(, kept_version) versions;
    int64_t checked_ms; /* when the last check began */
    int64_t asked_ms;   /* when a lease or a renewal was last requested */
    struct changes changes;
    bool adaptive;            /* an adaptive lease has been requested, so changes are recorded */
    bool has_unknown_version; /* a holder has been sent something that `versions` lacks */
    uint32_t key_length;
    char key[];
};

struct lease_table {
    /* For the owner to set. */
    uint32_t limit;     /* the most leases; there may be twice as many objects */
    int64_t longest_ms; /* the longest adaptive term, and the term of a renewal */
    int64_t now_ms;
    uint64_t position; /* in the purge ring: the start of the purge that is being applied, or of the
                          next one */

    struct sessions sessions;
    uint32_t lease_count, object_count;
    uint64_t bytes; /* the memory that leases, objects and versions take */
    uint64_t seed, last_serial;
    size_t bucket_count, next_swept;
    LIST_HEAD(object_list, leased_object) * objects;
    LIST_HEAD(lease_list, lease) * leases;
    TAILQ_HEAD(, leased_object) check_queue; /* the longest unchecked first */
};

/* The owner's fields must be set, and the others zero. `seed` must be hard to guess. */
void lease_table_open(struct lease_table *table, uint64_t seed);
void lease_table_close(struct lease_table *table);

/* Records a lease, if the object is worth one and there is room. Call it before the object is
 * looked up, so that no change can slip between the two. Follow a term above 0 with
 * lease_table_confirm(). */
struct grant lease_table_grant(struct lease_table *table, const struct lease_request *lease_request,
                               const struct in6_addr *address, struct span key);

/* Records the version that was sent under a grant or, with NULL, that the lease was not sent after
 * all. Does nothing if that lease has ended, even if the holder has a later one on the object. */
void lease_table_confirm(struct lease_table *table, const struct grant *grant, uint64_t id,
                         struct span key, const struct version *version);

/* Extends the holder's lease on `id` to `longest_ms` from now. Returns false if there is no such
 * lease, or if a change at the origin might go unnoticed. */
bool lease_table_renew(struct lease_table *table, const struct session *session, uint64_t id);

/* Ends the holder's lease on `id`, unless the holder has requested it again with a greater
 * `ask`. */
void lease_table_release(struct lease_table *table, const struct session *session, uint64_t id,
                         uint64_t ask);

/* Ends all leases on the object, and queues an invalidation for each that had not expired. */
void lease_table_change(struct lease_table *table, struct span key);

/* Takes the result of a check, and does as lease_table_change() if the version differs from the one
 * that was sent. A fingerprint of 0 means that the check has failed. */
void lease_table_compare(struct lease_table *table, struct span key, const struct version *version);

/* Does as lease_table_change() for each object that passes `test`. `tags` is NULL if the table does
 * not know the tags of everything that holders have been sent. */
typedef bool change_test(const void *context, struct span key, const struct span *tags);
void lease_table_change_where(struct lease_table *table, change_test *test, const void *context);

/* Returns the leased object that has gone longest without a check, and counts it as checked now.
 * Returns NULL if every object has been checked since `before_ms`. */
const struct leased_object *lease_table_next_to_check(struct lease_table *table, int64_t before_ms);

/* Forgets expired leases and unused objects in the next of `parts` parts of the table. */
void lease_table_sweep(struct lease_table *table, size_t parts);

static inline struct span object_key(const struct leased_object *object)
{
    return (struct span){object->key, object->key_length};
}
