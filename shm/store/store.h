/* A process's way into the cache: looking objects up, holding them, and noting hits. */
#pragma once

#include "shm/store/pins.h"

enum {
    /* Entries under one key: its variants and parts, of every site. The oldest gives way. */
    VARIANTS_MAX = 64,
    /* With so many hits noted, it tries for the semaphore without waiting for the turn's end. */
    PENDING_HITS_DUE = 64,
    PENDING_HITS_MAX = 512,
};

#define PURGE_REMOVES (UINT64_C(1) << 32)

struct store {
    const struct segment *segment;
    uint32_t slot_index;
    struct slot *slot;
    struct pins pins;
    struct entry *pending_hits[PENDING_HITS_MAX]; /* each holds a pin */
    uint32_t pending_hit_count;
    bool sweep_due;
    /* Called every few milliseconds while this process waits for the semaphore. May be NULL. */
    void (*while_waiting)(void *context);
    void *context;
    /* Needed by any process that purges by pattern, or stores while another does. Returns
     * PURGE_REMOVES for an entry that is to go, and otherwise what to add to its `purged_hosts`. */
    uint64_t (*pattern_matches)(const struct purge_pattern *pattern, const struct entry *entry);
    /* Hears when a purge has added to those. May be NULL. */
    void (*note_change)(struct entry *entry);
};

/* Pinned entries, newest first. */
struct found {
    size_t count;
    struct entry *entries[VARIANTS_MAX];
};

/* Returns false if memory ran out. */
bool store_open(struct store *store, const struct segment *segment, uint32_t slot);
void store_close(struct store *store);

/* Finds and pins every entry with `key`, whose hash is `hash`. Takes no lock. */
void store_lookup(struct store *store, struct bytes key, uint64_t hash, struct found *found);

static inline bool store_has_pinned(const struct store *store, const struct entry *entry)
{
    return pins_contain(&store->pins, entry_id_of(&store->segment->pool, entry));
}

/* Pins an entry again that the caller has pinned. */
struct entry *store_retain(struct store *store, struct entry *entry);
void store_release(struct store *store, struct entry *entry);
void store_release_found(struct store *store, struct found *found);

/* Calls `visit` on each entry of one bucket of the index, pinned for the call. */
void store_visit_bucket(struct store *store, uint32_t bucket,
                        void (*visit)(void *context, struct entry *entry), void *context);

/* The same for the newest entry with `hash` that has left the stack, and that someone still holds.
 */
void store_visit_retired(struct store *store, uint64_t hash,
                         void (*visit)(void *context, struct entry *entry), void *context);

/* Notes a hit on a pinned entry, to be applied to the stack later. Takes no lock. */
void store_record_hit(struct store *store, struct entry *entry);

/* Applies at once a hit from long ago, which is no part of a burst. */
void store_promote(struct store *store, struct entry *entry);

/* Applies the noted hits and frees what this process was last to hold. Call it once a loop turn.
 * It never sleeps: it returns false if there is more to do, as when the semaphore was busy. */
bool store_settle(struct store *store);

/* Takes the semaphore, however long that needs, and applies the noted hits. */
void store_lock(struct store *store);
void store_unlock(struct store *store);
