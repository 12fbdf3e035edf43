/*
 * A grantor's books: who holds a lease on what, and which invalidations each has yet to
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
    struct span url, variant;
    struct span tags; /* the field lines that a purge by tag looks at */
};

struct kept_version {
    SLIST_ENTRY(kept_version) link;
    struct version version;
    char text[];
};

struct object {
    LIST_ENTRY(object) bucket;
    TAILQ_ENTRY(object) rota; /* while it has leases */
    LIST_HEAD(, lease) leases;
    SLIST_HEAD(, kept_version) versions;
    int64_t checked_ms, asked_ms;
    struct changes changes;
    bool adaptive;  /* its changes are worth remembering */
    bool untracked; /* something has been sent that is not among its versions */
    uint32_t key_length;
    char key[];
};

struct registry {
    /* For the owner to set. */
    uint32_t limit; /* of leases, and of objects */
    int64_t longest_ms;
    int64_t now_ms;
    uint64_t position; /* in the bulletin, before whatever is being dealt with */

    struct sessions sessions;
    uint32_t lease_count, object_count;
    uint64_t bytes; /* of leases and objects */
    uint64_t seed, last_serial;
    size_t bucket_count, next_swept;
    LIST_HEAD(object_list, object) * objects;
    LIST_HEAD(lease_list, lease) * leases;
    TAILQ_HEAD(, object) rota; /* the longest unchecked first */
};

void registry_open(struct registry *registry, uint64_t seed);
void registry_close(struct registry *registry);

/* Call it before the object is looked up, so that a change cannot message_head between the two. */
struct grant registry_grant(struct registry *registry, const struct petition *petition,
                            const struct in6_addr *address, struct span key);

/* Says what was sent under a grant, or with NULL that the lease was not given after all. If that
 * lease has ended, nothing happens, even where the holder has a later one on the object. */
void registry_confirm(struct registry *registry, const struct grant *grant, uint64_t id,
                      struct span key, const struct version *version);

/* Ends the holder's lease on `id`, unless it has asked for it again since `ask`. */
void registry_release(struct registry *registry, const struct session *session, uint64_t id,
                      uint64_t ask);

/* These three queue an invalidation for each holder. */
void registry_change(struct registry *registry, struct span key);
void registry_compare(struct registry *registry, struct span key, const struct version *version);

/* `tags` is NULL where they are not known yet. */
typedef bool change_test(const void *context, struct span key, const struct span *tags);
void registry_change_where(struct registry *registry, change_test *test, const void *context);

/* The next leased object that was last checked at or before `before_ms`, or NULL. */
const struct object *registry_next_to_check(struct registry *registry, int64_t before_ms);

/* Forgets what has run out, in one of `parts` parts of the books. */
void registry_sweep(struct registry *registry, size_t parts);

static inline struct span object_key(const struct object *object)
{
    return (struct span){object->key, object->key_length};
}
