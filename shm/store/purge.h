/* Removing objects on purpose. A fetch that began before a purge cannot store what it removed. */
#pragma once

#include "shm/store/store.h"

/* Removes every entry with `key`, and returns how many there were. */
uint32_t purge_key(struct store *store, struct bytes key, uint64_t hash);

/* Removes nothing, but keeps fetches that have begun from storing a key with this hash. */
void purge_mark(struct store *store, uint64_t hash);

/* Removes one pinned entry that has turned out to be outdated. False if it was gone already. */
bool purge_entry(struct store *store, struct entry *entry);

/* A purge of every entry that matches a pattern. It goes a few buckets at a time, and holds the
 * semaphore only to remove one entry, so traffic flows meanwhile. */
struct sweep {
    struct store *store;
    struct purge_pattern pattern;
    uint32_t next_bucket;
    uint64_t removed;
};

/* Returns false if the text is too long for a pattern. */
bool purge_sweep_begin(struct sweep *sweep, struct store *store, uint32_t kind, struct bytes text);

/* Returns false when the sweep is over. */
bool purge_sweep_step(struct sweep *sweep);

/* When a key was last purged, or later; 0 if it never was. */
int64_t purge_latest_ns(struct store *store, uint64_t hash);

/* Might a purge that was aimed at `entry` have come since then? */
bool purged_since_locked(const struct store *store, const struct entry *entry, int64_t since_ns);
