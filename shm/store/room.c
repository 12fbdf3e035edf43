/*
 * Decides how much to evict for an allocation. Evicting more lets holes merge into longer runs, but
 * leaves more of the pool unused.
 */
#include "shm/store/room.h"

#include "shm/store/evict.h"

enum {
    /* A body in pieces of this size sends as fast as one in a single piece. */
    GOOD_PIECE = 16 * 1024 / GRANULE,
    /* Up to 1/32 of the pool may be left free, so that holes can merge into good pieces. */
    SLACK_FOR_BODIES = 32,
    /* Up to 1/4 may be left free to find one run for a key and head, which cannot be split. */
    SLACK_FOR_HEADS = 4,
    /* The semaphore is released after this many evictions, so that others get a turn. */
    EVICTIONS_PER_HOLD = 128,
};

static uint32_t clamp(uint32_t value, uint32_t low, uint32_t high)
{
    return value < low ? low : value > high ? high : value;
}

static bool free_exceeds(const struct pool *pool, uint32_t want, uint32_t slack)
{
    return pool->state->free_granules >= (uint64_t)want + pool->granules / slack;
}

static struct run take_if_good_enough_locked(const struct pool *pool, uint32_t least, uint32_t want)
{
    if (pool->state->free_granules < want)
        return (struct run){0};
    bool any_piece_will_do = free_exceeds(pool, want, SLACK_FOR_BODIES);
    return pool_take_locked(pool, any_piece_will_do ? least : clamp(GOOD_PIECE, least, want), want);
}

struct run room_take_locked(struct store *store, uint64_t least_bytes, uint64_t want_bytes)
{
    ASSERT(semaphore_is_held_for(store->segment->pool.journal));
    const struct segment *segment = store->segment;
    const struct pool *pool = &segment->pool;
    uint32_t least = granules_for(least_bytes);
    uint32_t want = granules_for(want_bytes);
    if (segment->is_disk_index)
        return pool_take_locked(pool, least, want);
    for (uint32_t round = 0;; round++) {
        struct run run = take_if_good_enough_locked(pool, least, want);
        if (run.start || free_exceeds(pool, want, SLACK_FOR_HEADS))
            return run;
        if (round == 0)
            evict_sweep_locked(segment);
        else if (!evict_bottom_locked(segment, store->slot))
            return pool_take_locked(pool, least, want);
        if (round % EVICTIONS_PER_HOLD == EVICTIONS_PER_HOLD - 1) {
            store_unlock(store);
            store_lock(store);
        }
    }
}
