/*
 * The store: the cache that all processes share, as one process uses it. This header looks objects
 * up, pins them and records hits. An object's life goes through the folder's other parts:
 *
 *   fill.h    writes a new object into space that room.h finds, and then ranks it in the stack
 *   index.h   the hash table in which lookups find the object
 *   pins.h    keeps the object's memory from being freed while any process uses it
 *   evict.h   retires the object, and frees it once no pin is left
 *   purge.h   removes objects on request, and keeps older fetches from storing them again
 *   repair.h  takes back what a dead process held; check.h verifies a whole segment
 *
 * cache_lock.h and hit_for_miss.h are hints that let requests for one key share a fetch, or not
 * wait for one.
 *
 * One semaphore guards the stack, the pool and changes to the index. A function whose name ends in
 * `_locked` needs the semaphore, which is asserted. Changes are journalled, so that they can be
 * undone if the holder dies. A hit takes no lock: the process pins the entry and queues the hit
 * privately, and applies the queue the next time it holds the semaphore.
 */
#pragma once

#include "shm/store/pins.h"

enum {
    /* The most entries under one key, counting the variants and parts of every site. One more
     * evicts the oldest. */
    VARIANTS_MAX = 64,
    /* Once this many hits are queued, the process tries for the semaphore without waiting for the
     * end of its loop turn. */
    PENDING_HITS_DUE = 64,
    PENDING_HITS_MAX = 512,
};

/* A result of `pattern_matches`. It lies above the 32 bits of a host filter. */
#define PURGE_REMOVES (UINT64_C(1) << 32)

/* One process's handle on a segment. */
struct store {
    const struct segment *segment;
    uint32_t slot_index;
    struct slot *slot;
    struct pins pins;
    struct entry *pending_hits[PENDING_HITS_MAX]; /* each holds a pin */
    uint32_t pending_hit_count;
    bool sweep_due; /* this process has unpinned a retired entry, which may now be freed */
    /* Called every few milliseconds while this process waits for the semaphore. May be NULL. */
    void (*while_waiting)(void *context);
    void *context;
    /* Returns PURGE_REMOVES if a purge by `pattern` removes `entry`, and otherwise the bits to add
     * to the entry's `purged_hosts`. A process must set this if it purges by pattern, or stores
     * objects while another does. */
    uint64_t (*pattern_matches)(const struct purge_pattern *pattern, const struct entry *entry);
    /* Called when a purge has added to an entry's `purged_hosts`. May be NULL. */
    void (*on_hosts_purged)(struct entry *entry);
};

/* The result of a lookup: pinned entries, newest first. */
struct found_entries {
    size_t count;
    struct entry *entries[VARIANTS_MAX];
};

/* Opens the store for the process that has `slot`. Returns false if memory ran out. */
bool store_open(struct store *store, const struct segment *segment, uint32_t slot);
void store_close(struct store *store);

/* Finds and pins every entry with `key`, whose hash is `hash`. Takes no lock. */
void store_lookup(struct store *store, struct bytes key, uint64_t hash,
                  struct found_entries *found);

static inline bool store_has_pinned(const struct store *store, const struct entry *entry)
{
    return pins_contain(&store->pins, entry_id_of(&store->segment->pool, entry));
}

/* Adds a pin to an entry that this process has already pinned, and returns the entry. */
struct entry *store_retain(struct store *store, struct entry *entry);

/* Drops one pin. After this process's last, the entry and its body may be freed at any time. */
void store_release(struct store *store, struct entry *entry);
void store_release_found(struct store *store, struct found_entries *found);

/* Calls `visit` on each entry of one bucket of the index, pinned for the call. */
void store_visit_bucket(struct store *store, uint32_t bucket,
                        void (*visit)(void *context, struct entry *entry), void *context);

/* Calls `visit` on the last retired entry with `hash` that has not been freed yet, if there is one.
 * The entry is pinned for the call. */
void store_visit_retired(struct store *store, uint64_t hash,
                         void (*visit)(void *context, struct entry *entry), void *context);

/* Queues a hit on a pinned entry, to be applied to the stack later. Never sleeps. If the queue is
 * full and the semaphore stays busy, the queued hits are dropped. */
void store_record_hit(struct store *store, struct entry *entry);

/* Applies a hit on a pinned entry at once, and never treats it as part of a burst. This suits hits
 * from long ago, such as those restored from the disk's log. */
void store_promote(struct store *store, struct entry *entry);

/* Applies the queued hits, and frees the retired entries that this process was the last to pin.
 * Call this once a loop turn. It never sleeps, and returns false if work remains, as when the
 * semaphore was busy. */
bool store_apply_pending(struct store *store);

/* Takes the semaphore, waiting as long as that needs, and applies the queued hits. The process must
 * hold no semaphore yet. */
void store_lock(struct store *store);

/* Commits the journal and releases the semaphore. */
void store_unlock(struct store *store);
