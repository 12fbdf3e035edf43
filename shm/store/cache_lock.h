/*
 * A claim says "I am fetching this; wait for me". It lasts until the reply's head has come. Claims
 * only save fetches: a waiter gets its reply from the index, so a collision can mislead nobody.
 */
#pragma once

#include "shm/segment/segment.h"

struct cache_lock {
    struct cache_lock_cell *cell; /* NULL for no ticket */
    uint64_t value;
};

enum cache_lock_result {
    CACHE_LOCK_ACQUIRED,
    CACHE_LOCK_BUSY,       /* the ticket names the other's claim */
    CACHE_LOCK_TABLE_FULL, /* fetch without one */
};

enum cache_lock_result cache_lock_try(const struct segment *segment, uint32_t slot, uint64_t hash,
                                      struct cache_lock *lock);

/* Asks to have `slot` woken when another's claim ends. Returns false if it has ended. */
bool cache_lock_await(struct cache_lock lock, uint32_t slot);

/* Has anyone asked to be woken when one's own claim ends? They may have left since. */
bool cache_lock_is_awaited(struct cache_lock lock);

/* Ends one's own claim, if there is one. Returns the slots to wake. */
slot_set cache_lock_release(struct cache_lock *lock);

/* Ends the claims of a dead process. Wake everyone afterwards. */
void cache_locks_clear(const struct segment *segment, uint32_t slot);
