/* Cleans up after one dead process, or after all the users of a segment. */
#include "shm/store/repair.h"

#include "shm/segment/semaphore.h"
#include "shm/store/cache_lock.h"
#include "shm/store/check.h"
#include "shm/store/evict.h"

enum {
    ANY_SLOT = SLOTS_MAX
};

static void abandon_fills_locked(const struct segment *segment, uint32_t slot)
{
    ASSERT(semaphore_is_held_for(segment->pool.journal));
    for (entry_id id = segment->header->holdings.filling.first; id;) {
        struct entry *entry = entry_at(&segment->pool, id);
        id = entry->next;
        if (slot == ANY_SLOT || entry->meta.filler == slot)
            evict_abandon_locked(segment, entry);
    }
}

void repair_sweep(struct store *store)
{
    const struct segment *segment = store->segment;
    uint32_t retired = segment->header->holdings.retired.count;
    for (uint32_t seen = 0; seen < retired; seen += SWEEP_MAX) {
        store_lock(store);
        evict_sweep_locked(segment);
        store_unlock(store);
    }
}

void repair_update_overpinned(struct store *store)
{
    const struct segment *segment = store->segment;
    struct header *header = segment->header;
    uint64_t bytes = 0;
    if (header->holdings.retired.count > 0) {
        store_lock(store);
        for (entry_id id = header->holdings.retired.first; id;
             id = entry_at(&segment->pool, id)->next)
            bytes += entry_body(&segment->pool, entry_at(&segment->pool, id))->filled;
        store_unlock(store);
    }
    header->live.overpinned = bytes / GRANULE > segment->pool.granules / 2;
}

void repair_slot(struct store *store, uint32_t slot)
{
    ASSERT(slot != store->slot_index);
    /* Take the semaphore before clearing the pins: a rollback may need the memory that they
     * protect. */
    store_lock(store);
    pins_clear(store->segment, slot);
    abandon_fills_locked(store->segment, slot);
    store_unlock(store);
    cache_locks_clear(store->segment, slot);
    memset(store->segment->slots[slot].connections_by_address, 0,
           sizeof store->segment->slots->connections_by_address);
    memset(&store->segment->slots[slot].transfers, 0, sizeof store->segment->slots->transfers);
    repair_sweep(store);
}

/* The next server may be built without those that the last one used. */
static void reset_feature_state(struct header *header)
{
    header->cluster.enabled = header->cluster.tried = header->cluster.connected = false;
    header->cluster.redis_commands = header->cluster.redis_bytes = 0;
    header->leases.holding = header->leases.granting = false;
    header->purge_ring.wants_own = header->purge_ring.wants_all = false;
    header->live.unsure_ns = 0;
}

static const char *repair_segment_locked(const struct segment *segment)
{
    struct header *header = segment->header;
    const char *fault = check_structure_locked(segment);
    for (uint32_t bucket = 0; !fault && bucket < segment->index_buckets; bucket++)
        for (entry_id id = segment->index[bucket].first; !fault && id;
             id = entry_at(&segment->pool, id)->chain)
            fault = check_content(segment, entry_at(&segment->pool, id));
    if (!fault && header->ranking.tuning.policy >= POLICY_COUNT)
        fault = "it names an unknown policy";
    if (fault)
        return fault;

    for (uint32_t slot = 0; slot < segment->slot_count; slot++)
        pins_clear(segment, slot);
    memset(segment->slots, 0, segment->slot_count * sizeof *segment->slots);
    memset(&header->daemon, 0, sizeof header->daemon);
    memset(header->cache_locks, 0, sizeof header->cache_locks);
    memset(header->hit_for_miss, 0, sizeof header->hit_for_miss);
    memset(header->background_fetch_outcomes, 0, sizeof header->background_fetch_outcomes);
    memset(&header->purge_marks, 0, sizeof header->purge_marks);
    segment_restart_measures(segment);
    reset_feature_state(segment->header);
    abandon_fills_locked(segment, ANY_SLOT);
    while (header->holdings.retired.count > 0)
        evict_sweep_locked(segment);
    return NULL;
}

const char *repair_segment(const struct segment *segment)
{
    if (!semaphore_reset(segment))
        return "its journal is damaged";
    /* Being the segment's only user is as good as holding its semaphore. */
    locked_journal = segment->pool.journal;
    const char *fault = repair_segment_locked(segment);
    locked_journal = NULL;
    return fault;
}
