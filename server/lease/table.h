/*
 * A grantor's lease table: who holds a lease on what, and which invalidations each has yet to
 * acknowledge. It does no I/O and reads no clock. All of it may be lost at any time, so long as
 * writes then wait until no holder trusts the last heartbeat.
 */
#pragma once

#include "server/lease/fields.h"
#include "server/lease/session.h"
#include "server/lease/terms.h"

/* What was sent for one variant of an object. */
struct version {
    uint64_t fingerprint;
    uint32_t scope;
    bool check_failed; /* its last check; only the lease table sets it */
    struct span url, variant;
    struct span tags; /* the field lines that a purge by tag looks at */
};

struct kept_version {
    SLIST_ENTRY(kept_version) link;
    struct version version;
    char text[];
};

struct leased_object {
    LIST_ENTRY(leased_object) bucket;
    TAILQ_ENTRY(leased_object) check_queue; /* while it has leases */
    LIST_HEAD(, lease) leases;
    SLIST_HEAD(, kept_version) versions;
    int64_t checked_ms, asked_ms;
    struct changes changes;
    bool adaptive;            /* its changes are worth remembering */
    bool has_unknown_version; /* something has been sent that is not among its versions */
    uint32_t key_length;
    char key[];
};

struct lease_table {
    /* For the owner to set. */
    uint32_t limit; /* of leases, and of objects */
    int64_t longest_ms;
    int64_t now_ms;
    uint64_t position; /* in the purge ring, before whatever is being dealt with */

    struct sessions sessions;
    uint32_t lease_count, object_count;
    uint64_t bytes; /* of leases and objects */
    uint64_t seed, last_serial;
    size_t bucket_count, next_swept;
    LIST_HEAD(object_list, leased_object) * objects;
    LIST_HEAD(lease_list, lease) * leases;
    TAILQ_HEAD(, leased_object) check_queue; /* the longest unchecked first */
};

void lease_table_open(struct lease_table *table, uint64_t seed);
void lease_table_close(struct lease_table *table);

/* Call it before the object is looked up, so that a change cannot slip between the two. */
struct grant lease_table_grant(struct lease_table *table, const struct lease_request *lease_request,
                               const struct in6_addr *address, struct span key);

/* Says what was sent under a grant, or with NULL that the lease was not given after all. If that
 * lease has ended, nothing happens, even where the holder has a later one on the object. */
void lease_table_confirm(struct lease_table *table, const struct grant *grant, uint64_t id,
                         struct span key, const struct version *version);

/* Has the holder's lease on `id` last for the longest term from now. False if it has none, or if
 * a change at the origin might go unnoticed. */
bool lease_table_renew(struct lease_table *table, const struct session *session, uint64_t id);

/* Ends the holder's lease on `id`, unless it has asked for it again since `ask`. */
void lease_table_release(struct lease_table *table, const struct session *session, uint64_t id,
                         uint64_t ask);

/* These three queue an invalidation for each holder. */
void lease_table_change(struct lease_table *table, struct span key);

/* Takes what a check has found: a fingerprint of 0 if the origin has not answered it. */
void lease_table_compare(struct lease_table *table, struct span key, const struct version *version);

/* `tags` is NULL where they are not known yet. */
typedef bool change_test(const void *context, struct span key, const struct span *tags);
void lease_table_change_where(struct lease_table *table, change_test *test, const void *context);

/* The next leased object that was last checked at or before `before_ms`, or NULL. */
const struct leased_object *lease_table_next_to_check(struct lease_table *table, int64_t before_ms);

/* Forgets what has run out, in one of `parts` parts of the lease table. */
void lease_table_sweep(struct lease_table *table, size_t parts);

static inline struct span object_key(const struct leased_object *object)
{
    return (struct span){object->key, object->key_length};
}
