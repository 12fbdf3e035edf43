/*
 * Workers do not touch the disk's index on a hit in memory, so a disk does not slow such hits.
 * Instead the disk writer sweeps the top of memory's stack, again and again, for objects that have
 * been hit since the last sweep.
 */
#include "server/disk/policy.h"

#include <math.h>

#include "server/disk/index.h"
#include "server/request/context.h"
#include "shm/base/clock.h"
#include "shm/policy/tiers.h"
#include "shm/store/evict.h"
#include "shm/store/index.h"
#include "shm/watch/inspect.h"

enum {
    SPARED_MAX = 64, /* the most pinned objects in a row that eviction passes over */
    SWEPT_PER_MS = 25,
    SWEEP_BATCH = 256,
    SWEEP_BATCHES_MAX = 16, /* in one turn */
};

void policy_set_size(struct rank *rank, struct slice_map *map)
{
    struct charge charge = slice_map_charge(map);
    uint64_t space = (uint64_t)charge.blocks * BLOCK;
    rank_set_room(rank, disk_room_for(space, charge.log_bytes),
                  map->place.length < space ? map->place.length : space);
}

static bool is_being_downloaded(struct slice_map *map)
{
    FOR_EACH_SLICE (slice, map, 0, slice_map_count(map))
        if (slice_is_coming(slice_map_get(map, slice)))
            return true;
    return false;
}

void policy_update(struct entry *entry)
{
    const struct segment *index = &disk_tier.disk->index;
    struct slice_map map = slice_map_open(index, entry);
    bool is_due = rank_is_provisional(&entry->rank) && !is_being_downloaded(&map);
    store_lock(&disk_tier.index);
    if (entry->state == ENTRY_RANKED) {
        journal_save(index->pool.journal, &entry->rank, sizeof entry->rank);
        policy_set_size(&entry->rank, &map);
        if (is_due) {
            stack_remove(&index->ranking.stack, entry_id_of(&index->pool, entry));
            fill_admit_locked(index, entry,
                              (uint64_t)(entry->rank.size * rank_body_share(&entry->rank)));
        }
    }
    store_unlock(&disk_tier.index);
}

/* Counts a hit on the disk's copy of an object in memory, if there is one and the hit counts. Adds
 * the hit to `passed_on`. Variants of one key are told apart by their lengths. */
static void pass_hit_on_locked(const struct object_view *hit, struct totals *passed_on)
{
    const struct segment *index = &disk_tier.disk->index;
    entry_id ids[VARIANTS_MAX];
    size_t count =
        index_walk(index, index_bucket(index, hit->rank.hash), &hit->rank.hash, ids, VARIANTS_MAX);
    for (size_t i = 0; i < count; i++) {
        const struct entry *copy = entry_at(&index->pool, ids[i]);
        if (copy->state != ENTRY_RANKED || rank_is_provisional(&copy->rank) ||
            entry_length(&index->pool, copy) != hit->size ||
            !disk_counts_memory_hit(&copy->rank, hit->position,
                                    disk_state(disk_tier.disk)->capacity))
            continue;
        ranking_hit_in_upper_tier(&index->ranking, ids[i], ticks_from_ms(clock_ms()));
        journal_commit(index->pool.journal);
        passed_on->requests++;
        passed_on->bytes += copy->rank.size * rank_body_share(&copy->rank);
        return;
    }
}

/* Looks at the next batch of memory's stack. Returns false if that has ended a sweep. */
static bool sweep_batch(struct totals *passed_on)
{
    /* Memory's count of requests when the last sweep began, and when this one did. */
    static uint32_t last_began, began, position;
    const struct segment *memory = proxy.store.segment;
    if (position == 0) {
        last_began = began;
        began = (uint32_t)memory->ranking.state->requests;
        if (began == last_began)
            return false;
    }
    struct object_view views[SWEEP_BATCH];
    uint32_t count = inspect_stack_loosely(memory, position, views, SWEEP_BATCH, 0);
    store_lock(&disk_tier.index);
    for (const struct object_view *view = views; view < views + count; view++)
        if (view->rank.hits > 0 && view->rank.used_request - last_began - 1 < INT32_MAX)
            pass_hit_on_locked(view, passed_on);
    store_unlock(&disk_tier.index);
    bool goes_on = count == SWEEP_BATCH &&
                   disk_counts_memory_hit(&(struct rank){.size = BLOCK}, position + count,
                                          disk_state(disk_tier.disk)->capacity);
    position = goes_on ? position + count : 0;
    return goes_on;
}

/* Returns the hits that memory has served since the last call. Memory's totals are halved now and
 * then, and the first call after that returns zero. */
static struct totals take_memory_hits(void)
{
    static struct totals last = {.requests = INFINITY};
    const struct shadows_state *state = proxy.store.segment->shadows.state;
    struct totals all = {.requests = state->asked.requests - state->missed.requests,
                         .bytes = state->asked.bytes - state->missed.bytes};
    struct totals new = {.requests = all.requests - last.requests, .bytes = all.bytes - last.bytes};
    last = all;
    /* Memory counts the room that an object takes, and the disk only its body. */
    const struct segment *memory = proxy.store.segment;
    double text_bytes =
        (double)memory->header->holdings.text_bytes / (stack_count(&memory->ranking.stack) + 1);
    new.bytes -= new.requests *(FILL_OVERHEAD + text_bytes);
    return new.requests > 0 ? new : (struct totals){0};
}

void policy_pass_on_memory_hits(void)
{
    static int64_t swept_ms;
    struct disk_state *state = disk_state(disk_tier.disk);
    int64_t batches = (clock_ms() - swept_ms) * SWEPT_PER_MS / SWEEP_BATCH;
    if (batches == 0)
        return;
    swept_ms = clock_ms();
    struct totals passed_on = {0};
    for (int batch = 0; batch < batches && batch < SWEEP_BATCHES_MAX && sweep_batch(&passed_on);)
        batch++;
    /* The what-if figures are of the whole cache, so they need the other requests too. */
    struct totals hits = take_memory_hits();
    hits.requests -= passed_on.requests;
    hits.bytes -= passed_on.bytes;
    struct totals misses = {.requests = (double)atomic_exchange(&state->unwanted_objects, 0),
                            .bytes = (double)atomic_exchange(&state->unwanted_bytes, 0)};
    store_lock(&disk_tier.index);
    shadows_count_unranked(&disk_tier.disk->index.ranking, hits, misses);
    store_unlock(&disk_tier.index);
}

bool policy_evict(uint64_t room)
{
    const struct segment *index = &disk_tier.disk->index;
    const struct stack *stack = &index->ranking.stack;
    store_lock(&disk_tier.index);
    uint32_t count = stack_count(stack);
    entry_id victim = 0;
    for (uint32_t spared = 0; !victim && spared < count && spared < SPARED_MAX; spared++) {
        entry_id id = stack_at(stack, count - 1 - spared);
        victim = pins_held_anywhere(index, id) ? 0 : id;
    }
    shadows_set_capacity(&index->ranking, (double)room);
    if (count > 0)
        evict_entry_locked(index, disk_tier.index.slot,
                           victim ? victim : stack_at(stack, count - 1));
    store_unlock(&disk_tier.index);
    return count > 0;
}
