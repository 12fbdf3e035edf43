/* Purging both tiers, in any process, and telling other machines. */
#pragma once

#include "server/http/span.h"
#include "shm/store/purge.h"

/* One purge, or several that are answered together. Zero it before use. */
struct purge {
    uint64_t removed;
    uint64_t position; /* in the purge ring, that holders of leases must get past; or 0 */
    uint64_t commit;   /* that the second tier must finish; or 0 */
    int64_t committed_ms;
};

/* Calls `visit` on each key that `url` may be stored by. It may also be a key itself. */
void purge_each_key(struct span url, void (*visit)(void *context, struct span key), void *context);

/* Removes what is stored by any of those. */
void purge_url(struct purge *purge, struct span url);

/* Calls `visit` on each entry with `key`, pinned for the call: first those in memory. */
void purge_visit_key(struct span key, void (*visit)(void *context, struct entry *entry),
                     void *context);

/* A purge by pattern, which goes in steps as a struct sweep does. An object in both tiers counts
 * once. */
struct purge_sweep {
    struct sweep sweep;
    uint64_t removed;
};

bool purge_pattern_begin(struct purge_sweep *sweep, uint32_t kind, struct span text);
bool purge_pattern_step(struct purge_sweep *sweep, struct purge *purge);

/* Call these after the purge, to tell the nodes of a cluster and the holders of leases. */
void purge_publish(struct purge *purge, const struct purge_event *event);
void purge_publish_url(struct purge *purge, struct span url);

enum purge_state {
    PURGE_PENDING,
    PURGE_DONE,
    PURGE_UNLOGGED, /* it holds for now, but the second tier could not record it */
};

/* It is done once it would outlast a crash, and no lease stands against it. */
enum purge_state purge_state(const struct purge *purge, int64_t timeout_ms);

#define PURGE_TIMEOUT_MS (30 * 1000)
#define PURGE_UNLOGGED_TEXT                                                                        \
    "the copies are gone, but the disk's log could not be written, so the purge may not outlast "  \
    "a restart"

/* Removes objects whose URLs the rules now give another key, since later purges would miss them. */
void purge_rekeyed(bool at_start);
