/* The table of cache locks: set-associative, and changed with atomic operations alone. */
#include "shm/store/cache_lock.h"

/* A held lock's value is the hash's high 40 bits, a 16-bit serial number that tells fetches apart,
 * and the holder's slot. The serial number is never 0, so neither is the value. */
enum {
    WAYS = 4,
    SLOT_BITS = 8,
    HASH_SHIFT = 24,
};

static_assert(SLOTS_MAX <= 1 << SLOT_BITS, "a lock's value must name any slot");

static uint64_t new_lock_value(uint64_t hash, uint32_t slot)
{
    static uint16_t serial;
    serial = serial == UINT16_MAX ? 1 : serial + 1;
    return hash >> HASH_SHIFT << HASH_SHIFT | (uint64_t)serial << SLOT_BITS | slot;
}

static struct cache_lock_cell *set_of(const struct segment *segment, uint64_t hash)
{
    return &segment->header->cache_locks[hash % (CACHE_LOCKS / WAYS) * WAYS];
}

bool cache_lock_is_held(const struct segment *segment, uint64_t hash)
{
    const struct cache_lock_cell *set = set_of(segment, hash);
    for (const struct cache_lock_cell *cell = set; cell < set + WAYS; cell++) {
        uint64_t value = cell->lock;
        if (value != 0 && value >> HASH_SHIFT == hash >> HASH_SHIFT)
            return true;
    }
    return false;
}

enum cache_lock_result cache_lock_try(const struct segment *segment, uint32_t slot, uint64_t hash,
                                      struct cache_lock *lock)
{
    ASSERT(slot < segment->slot_count);
    struct cache_lock_cell *set = set_of(segment, hash);
    for (;;) {
        struct cache_lock_cell *vacant = NULL;
        for (struct cache_lock_cell *cell = set; cell < set + WAYS; cell++) {
            *lock = (struct cache_lock){.cell = cell, .value = cell->lock};
            if (lock->value == 0)
                vacant = cell;
            else if (lock->value >> HASH_SHIFT == hash >> HASH_SHIFT)
                return CACHE_LOCK_BUSY;
        }
        *lock = (struct cache_lock){.cell = vacant, .value = new_lock_value(hash, slot)};
        if (!vacant)
            return CACHE_LOCK_TABLE_FULL;
        uint64_t none = 0;
        if (atomic_compare_exchange_strong(&vacant->lock, &none, lock->value))
            return CACHE_LOCK_ACQUIRED;
    }
}

uint32_t cache_lock_holder(struct cache_lock lock)
{
    return (uint32_t)(lock.value % (1U << SLOT_BITS));
}

bool cache_lock_await(struct cache_lock lock, uint32_t slot)
{
    if (!(lock.cell->waiters & slot_bit(slot)))
        atomic_fetch_or(&lock.cell->waiters, slot_bit(slot));
    return lock.cell->lock == lock.value;
}

bool cache_lock_is_awaited(struct cache_lock lock)
{
    return lock.cell && lock.cell->waiters;
}

slot_set cache_lock_release(struct cache_lock *lock)
{
    struct cache_lock_cell *cell = lock->cell;
    if (!cell)
        return 0;
    ASSERT(cell->lock == lock->value);
    lock->cell = NULL;
    crash_point();
    cell->lock = 0;
    return cell->waiters ? atomic_exchange(&cell->waiters, 0) : 0;
}

void cache_locks_clear(const struct segment *segment, uint32_t slot)
{
    struct cache_lock_cell *cache_locks = segment->header->cache_locks;
    for (struct cache_lock_cell *cell = cache_locks; cell < cache_locks + CACHE_LOCKS; cell++) {
        uint64_t lock = cell->lock;
        if (lock != 0 && lock % (1U << SLOT_BITS) == slot)
            cell->lock = 0;
    }
}
