/* Retires and frees entries. */
#include "shm/store/evict.h"

#include "shm/base/clock.h"
#include "shm/object/poison.h"
#include "shm/store/index.h"
#include "shm/store/pins.h"

void entry_list_add_locked(const struct segment *segment, struct entry_list *list,
                           struct entry *entry)
{
    ASSERT(semaphore_is_held_for(segment->pool.journal));
    const struct pool *pool = &segment->pool;
    entry_id id = entry_id_of(pool, entry);
    entry_id *link = list->last ? &entry_at(pool, list->last)->next : &list->first;
    JOURNAL_SET(pool->journal, *link, id);
    JOURNAL_SET(pool->journal, entry->previous, list->last);
    JOURNAL_SET(pool->journal, entry->next, 0);
    JOURNAL_SET(pool->journal, list->last, id);
    JOURNAL_SET(pool->journal, list->count, list->count + 1);
}

void entry_list_remove_locked(const struct segment *segment, struct entry_list *list,
                              struct entry *entry)
{
    ASSERT(semaphore_is_held_for(segment->pool.journal));
    const struct pool *pool = &segment->pool;
    entry_id *forward = entry->previous ? &entry_at(pool, entry->previous)->next : &list->first;
    entry_id *backward = entry->next ? &entry_at(pool, entry->next)->previous : &list->last;
    ASSERT(*forward == entry_id_of(pool, entry) && *backward == *forward);
    JOURNAL_SET(pool->journal, *forward, entry->next);
    JOURNAL_SET(pool->journal, *backward, entry->previous);
    JOURNAL_SET(pool->journal, list->count, list->count - 1);
}

/* Frees all of a body's extents but the first. A commit after each keeps the journal short. If the
 * process dies midway, the next attempt to free the entry finishes the job. */
static void free_later_extents_locked(const struct pool *pool, struct body *body)
{
    /* A death must not leave a body that claims bytes which it no longer has. The disk writer reads
     * retired bodies, and would store whatever lies there. */
    if (body->extent.next) {
        JOURNAL_SET(pool->journal, body->state, BODY_ABANDONED);
        JOURNAL_SET(pool->journal, body->filled, 0);
    }
    while (body->extent.next) {
        const struct extent *extent = pool_at(pool, body->extent.next);
        struct run run = {body->extent.next, extent->granules};
        JOURNAL_SET(pool->journal, body->extent.next, extent->next);
        pool_give_locked(pool, run);
        journal_commit(pool->journal);
        poison_run_locked(pool, run);
    }
}

bool evict_free_locked(const struct segment *segment, struct entry *entry)
{
    ASSERT(semaphore_is_held_for(segment->pool.journal));
    ASSERT(entry->state == ENTRY_RETIRED && !entry->listed);
    const struct pool *pool = &segment->pool;
    struct run run = {entry_id_of(pool, entry), granules_for(entry_size(entry))};
    /* Raise the version before looking for pins, so that a concurrent lookup either has its pin
     * seen or retries. The change is not journalled, because a version must never fall. */
    index_bucket(segment, entry->rank.hash)->version++;
    if (pins_held_anywhere(segment, run.start))
        return false;

    struct body *body = entry_body(pool, entry);
    ASSERT(body->entries > 0);
    struct run first_extent = {entry->body, body->extent.granules};
    bool frees_body = body->entries == 1;
    if (frees_body) {
        free_later_extents_locked(pool, body);
        pool_give_locked(pool, first_extent);
    } else {
        JOURNAL_SET(pool->journal, body->entries, body->entries - 1);
    }
    entry_list_remove_locked(segment, &segment->header->holdings.retired, entry);
    pool_give_locked(pool, run);
    journal_commit(pool->journal);
    poison_run_locked(pool, run);
    if (frees_body)
        poison_run_locked(pool, first_extent);
    return true;
}

/* Finishes retiring an entry that the caller has just taken out of the stack or the list of
 * fills. */
static void retire_locked(const struct segment *segment, struct entry *entry)
{
    struct journal *journal = segment->pool.journal;
    struct holdings *holdings = &segment->header->holdings;
    if (entry->state == ENTRY_RANKED) {
        uint64_t length = entry_body(&segment->pool, entry)->filled;
        JOURNAL_SET(journal, holdings->body_bytes, holdings->body_bytes - length);
        JOURNAL_SET(journal, holdings->text_bytes, holdings->text_bytes - entry_text_length(entry));
    }
    if (entry->listed)
        index_remove_locked(segment, entry);
    JOURNAL_SET(journal, entry->state, ENTRY_RETIRED);
    entry_list_add_locked(segment, &holdings->retired, entry);
    journal_commit(journal);
    if (!segment->is_disk_index)
        evict_free_locked(segment, entry);
}

void evict_abandon_locked(const struct segment *segment, struct entry *entry)
{
    ASSERT(semaphore_is_held_for(segment->pool.journal));
    ASSERT(entry->state == ENTRY_FILLING);
    struct body *body = entry_body(&segment->pool, entry);
    if (body->state == BODY_FILLING)
        body->state = BODY_ABANDONED;
    evict_retire_locked(segment, entry);
}

void evict_retire_locked(const struct segment *segment, struct entry *entry)
{
    ASSERT(semaphore_is_held_for(segment->pool.journal));
    ASSERT(entry->state == ENTRY_RANKED || entry->state == ENTRY_FILLING);
    if (entry->state == ENTRY_RANKED)
        stack_remove(&segment->ranking.stack, entry_id_of(&segment->pool, entry));
    else
        entry_list_remove_locked(segment, &segment->header->holdings.filling, entry);
    retire_locked(segment, entry);
}

void evict_unlist_locked(const struct segment *segment, struct entry *entry)
{
    ASSERT(semaphore_is_held_for(segment->pool.journal));
    ASSERT(entry->listed);
    if (entry->state == ENTRY_RANKED) {
        evict_retire_locked(segment, entry);
        return;
    }
    index_remove_locked(segment, entry);
    journal_commit(segment->pool.journal);
}

static void retire_victim_locked(const struct segment *segment, struct slot *slot, entry_id victim)
{
    struct entry *entry = entry_at(&segment->pool, victim);
    ASSERT(entry->state == ENTRY_RANKED);
    retire_locked(segment, entry);
    slot_count(slot, COUNT_evictions, 1);
}

bool evict_bottom_locked(const struct segment *segment, struct slot *slot)
{
    ASSERT(semaphore_is_held_for(segment->pool.journal));
    entry_id victim = ranking_evict(&segment->ranking, ticks_from_ms(clock_ms()));
    if (victim)
        retire_victim_locked(segment, slot, victim);
    return victim != 0;
}

void evict_entry_locked(const struct segment *segment, struct slot *slot, entry_id victim)
{
    ASSERT(semaphore_is_held_for(segment->pool.journal));
    ranking_evict_item(&segment->ranking, victim, ticks_from_ms(clock_ms()));
    retire_victim_locked(segment, slot, victim);
}

struct entry *evict_next_retired_locked(const struct segment *segment)
{
    ASSERT(semaphore_is_held_for(segment->pool.journal));
    struct entry_list *retired = &segment->header->holdings.retired;
    if (!retired->first)
        return NULL;
    struct entry *entry = entry_at(&segment->pool, retired->first);
    entry_list_remove_locked(segment, retired, entry);
    entry_list_add_locked(segment, retired, entry);
    journal_commit(segment->pool.journal);
    return entry;
}

void evict_sweep_locked(const struct segment *segment)
{
    ASSERT(semaphore_is_held_for(segment->pool.journal));
    uint32_t count = segment->is_disk_index ? 0 : segment->header->holdings.retired.count;
    for (uint32_t left = count < SWEEP_MAX ? count : SWEEP_MAX; left > 0; left--)
        evict_free_locked(segment, evict_next_retired_locked(segment));
}
