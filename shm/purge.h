/* Removing objects on purpose. A fetch that began before a purge cannot store what it removed. */
#pragma once

#include "shm/store.h"

/* Removes every entry with `key`, and returns how many there were. */
uint32_t purge_key(struct store *store, struct bytes key, uint64_t hash);

/* Removes one pinned entry that has turned out to be outdated. False if it was gone already. */
bool purge_entry(struct store *store, struct entry *entry);

/* A purge of every entry that `matches`. It goes a few buckets at a time, and holds the semaphore
 * only to remove one entry, so traffic flows meanwhile. */
struct sweep {
    struct store *store;
    bool (*matches)(void *context, const struct entry *entry);
    void *context;
    int64_t began_ns;
    uint32_t next_bucket;

    uint64_t removed;
};

/* The caller has set the first three fields. */
void purge_sweep_begin(struct sweep *sweep);

/* Returns false when the sweep is over. */
bool purge_sweep_step(struct sweep *sweep);

/* Might a key with `hash` have been purged after `since_ns`? */
bool purge_came_after_locked(const struct segment *segment, uint64_t hash, int64_t since_ns);
