/* Purging every tier, from any process, and telling other caches. They hear through the purge ring,
 * a queue in the segment that the cluster and the grantor of leases read. */
#pragma once

#include "server/http/span.h"
#include "shm/store/purge.h"

/* One purge, or several that are answered together. Zero it before use. */
struct purge {
    uint64_t removed;
    uint64_t position;       /* the position in the purge ring that holders of our leases must reach
                                first; or 0 */
    uint64_t commit;         /* the bottom tier's commit that must be over first; or 0 */
    int64_t commit_began_ms; /* when that commit began */
};

/* Calls `visit` on each key that `url` may be stored under. `url` may also be a key itself. */
void purge_each_key(struct span url, void (*visit)(void *context, struct span key), void *context);

/* Removes what is stored under any of those keys. */
void purge_url(struct purge *purge, struct span url);

/* Does the same, but spares the copies for which the origin was asked after `until_ns`. */
void purge_url_until(struct purge *purge, struct span url, int64_t until_ns);

/* Calls `visit` on each entry with `key`, from the top tier down. The entry is pinned for the
 * call. */
void purge_visit_key(struct span key, void (*visit)(void *context, struct entry *entry),
                     void *context);

/* A purge by pattern. It goes in steps, so that the process can do other work in between. An object
 * that is in several tiers counts once. */
struct purge_sweep {
    const struct tier *tier; /* the one that is being swept */
    struct purge_scan sweep;
    uint64_t removed;
};

/* Returns false if `text` is too long. */
bool purge_pattern_begin(struct purge_sweep *sweep, uint32_t kind, struct span text);
/* Returns true while there are more steps to take. */
bool purge_pattern_step(struct purge_sweep *sweep, struct purge *purge);

/* These two tell other machines of a purge, through the purge ring. Call them after purging
 * here. */
void purge_publish(struct purge *purge, const struct purge_event *event);
void purge_publish_url(struct purge *purge, struct span url);

enum purge_state {
    PURGE_PENDING,
    PURGE_DONE,
    PURGE_UNLOGGED, /* the copies are gone, but a tier could not record that, so a crash may bring
                       them back */
};

/* A purge is done once it would outlast a crash, and all caches that hold leases from us have heard
 * of it. After `timeout_ms`, a tier that has not recorded the purge is given up on. */
enum purge_state purge_state(const struct purge *purge, int64_t timeout_ms);

#define PURGE_TIMEOUT_MS (30 * 1000)
#define PURGE_UNLOGGED_TEXT                                                                        \
    "the copies are gone, but the disk's log could not be written, so the purge may not outlast "  \
    "a restart"

/* Removes objects whose URLs the rules now give another key, since later purges would miss them. */
void purge_rekeyed(bool at_start);
