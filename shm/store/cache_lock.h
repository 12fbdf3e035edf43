/*
 * A cache lock tells other requests that one request is fetching a key, so that they wait for its
 * reply instead of fetching too. It is held until the reply's head has come.
 *
 * Cache locks only save fetches. A waiter gets its reply from the index, so a collision of hashes
 * can delay a request but never give it the wrong reply. Nothing here needs the semaphore.
 */
#pragma once

#include "shm/segment/segment.h"

/* A handle on one holding of a lock: the caller's own, or another's that it waits for. */
struct cache_lock {
    /* NULL for no lock */
    struct cache_lock_cell *cell;
    uint64_t value;
};

enum cache_lock_result {
    CACHE_LOCK_ACQUIRED,
    /* `lock` names the other request's lock, for cache_lock_await() */
    CACHE_LOCK_BUSY,
    /* `lock` is empty; fetch without a lock */
    CACHE_LOCK_TABLE_FULL,
};

enum cache_lock_result cache_lock_try(const struct segment *segment, uint32_t slot, uint64_t hash,
                                      struct cache_lock *lock);

/* Tells whether any request holds the lock for `hash`, without taking it. */
bool cache_lock_is_held(const struct segment *segment, uint64_t hash);

/* Returns the slot of the process that holds, or held, `lock`. */
uint32_t cache_lock_holder(struct cache_lock lock);

/* Asks to have `slot` woken when another request's lock is released. Returns false if that has
 * already happened. */
bool cache_lock_await(struct cache_lock lock, uint32_t slot);

/* Tells whether any process has asked to be woken when the caller's own lock is released. The
 * waiting requests may have gone since. */
bool cache_lock_is_awaited(struct cache_lock lock);

/* Releases the caller's own lock, unless the handle is empty, and empties the handle. Returns the
 * slots to wake. */
slot_set cache_lock_release(struct cache_lock *lock);

/* Releases the locks of the dead process of `slot`. Wake every worker afterwards. */
void cache_locks_clear(const struct segment *segment, uint32_t slot);
