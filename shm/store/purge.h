/*
 * Removes objects on request.
 *
 * A fetch that began before a purge must not store the purged object again. So each purge leaves
 * its time in the segment, as a mark for a key or with its pattern, and a fill checks those before
 * it publishes.
 */
#pragma once

#include "shm/store/store.h"

/* Removes every entry with `key`, and returns how many there were. */
uint32_t purge_key(struct store *store, struct bytes key, uint64_t hash);

/* As purge_key(), but spares the entries and fetches for which the origin was asked after
 * `until_ns`. */
uint32_t purge_key_until(struct store *store, struct bytes key, uint64_t hash, int64_t until_ns);

/* Removes nothing, but keeps fetches that have begun from storing a key with this hash. */
void purge_mark(struct store *store, uint64_t hash);

/* Removes one pinned entry, and leaves no mark. Returns false if the entry had already left the
 * index. */
bool purge_entry(struct store *store, struct entry *entry);

/* A purge of every entry that matches a pattern. It scans the index in steps, and holds the
 * semaphore only to remove one entry, so requests are served meanwhile. */
struct purge_scan {
    struct store *store;
    struct purge_pattern pattern;
    uint32_t next_bucket;
    uint64_t removed;
};

/* Records the pattern and starts the scan. Returns false if `text` is too long for a pattern. */
bool purge_scan_begin(struct purge_scan *scan, struct store *store, uint32_t kind,
                      struct bytes text);

/* Scans the next buckets. Returns false when the scan is over. */
bool purge_scan_step(struct purge_scan *scan);

/* Returns a time no earlier than the latest purge of the key with `hash`, or 0 if no purge can have
 * covered the key. Any purge by pattern counts. */
int64_t purge_latest_ns(struct store *store, uint64_t hash);

/* Tells whether a purge at or after `since_ns` may have covered `entry`. When the records cannot
 * tell, the answer is yes. */
bool purged_since_locked(const struct store *store, const struct entry *entry, int64_t since_ns);
