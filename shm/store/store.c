/* Lock-free lookups, the queue of hits, and taking and releasing the semaphore. */
#include "shm/store/store.h"

#include "shm/base/array.h"
#include "shm/base/clock.h"
#include "shm/segment/semaphore.h"
#include "shm/store/evict.h"
#include "shm/store/index.h"

bool store_open(struct store *store, const struct segment *segment, uint32_t slot)
{
    ASSERT(slot < segment->slot_count);
    *store = (struct store){.segment = segment, .slot_index = slot, .slot = &segment->slots[slot]};
    _Atomic uint32_t *slots_used = &segment->header->daemon.slots_used;
    uint32_t used = *slots_used;
    while (used <= slot && !atomic_compare_exchange_weak(slots_used, &used, slot + 1))
        continue;
    return pins_open(&store->pins, segment, slot);
}

void store_close(struct store *store)
{
    if (store->pending_hit_count > 0) {
        store_lock(store);
        store_unlock(store);
    }
    pins_close(&store->pins);
}

/* Pins the entries that index_walk() finds, and returns how many ids it left in `ids`. An entry is
 * left out if the pin table has no room for it. If the bucket's version changes meanwhile, an entry
 * may have been freed before it was pinned, so the walk is repeated. */
static size_t pin_from_bucket(struct store *store, const struct index_bucket *bucket,
                              const uint64_t *hash, entry_id *ids, size_t most)
{
    for (;;) {
        uint32_t version = bucket->version;
        size_t walked = index_walk(store->segment, bucket, hash, ids, most);
        size_t pinned = 0;
        for (size_t i = 0; i < walked; i++)
            if (pins_add(&store->pins, ids[i]))
                ids[pinned++] = ids[i];
        atomic_thread_fence(memory_order_acquire);
        if (bucket->version == version)
            return pinned;
        while (pinned > 0)
            pins_drop(&store->pins, ids[--pinned]);
    }
}

void store_lookup(struct store *store, struct bytes key, uint64_t hash, struct found_entries *found)
{
    entry_id ids[VARIANTS_MAX];
    size_t count =
        pin_from_bucket(store, index_bucket(store->segment, hash), &hash, ids, VARIANTS_MAX);
    found->count = 0;
    for (size_t i = 0; i < count; i++) {
        struct entry *entry = entry_at(&store->segment->pool, ids[i]);
        if (bytes_equal(entry_key(entry), key))
            ARRAY_APPEND(found->entries, found->count) = entry;
        else
            store_release(store, entry);
    }
}

void store_visit_bucket(struct store *store, uint32_t bucket,
                        void (*visit)(void *context, struct entry *entry), void *context)
{
    enum {
        BUCKET_MAX = 16 * VARIANTS_MAX
    };
    ASSERT(bucket < store->segment->index_buckets);
    entry_id ids[BUCKET_MAX];
    size_t count = pin_from_bucket(store, &store->segment->index[bucket], NULL, ids, BUCKET_MAX);
    for (size_t i = 0; i < count; i++) {
        struct entry *entry = entry_at(&store->segment->pool, ids[i]);
        visit(context, entry);
        store_release(store, entry);
    }
}

struct entry *store_retain(struct store *store, struct entry *entry)
{
    ASSERT(entry_state_is_valid(entry));
    pins_retain(&store->pins, entry_id_of(&store->segment->pool, entry));
    return entry;
}

void store_release(struct store *store, struct entry *entry)
{
    ASSERT(entry_state_is_valid(entry));
    bool retired = entry->state == ENTRY_RETIRED;
    if (pins_drop(&store->pins, entry_id_of(&store->segment->pool, entry)) && retired)
        store->sweep_due = true;
}

void store_release_found(struct store *store, struct found_entries *found)
{
    while (found->count > 0)
        store_release(store, found->entries[--found->count]);
}

static void release_pending_hits(struct store *store)
{
    while (store->pending_hit_count > 0)
        store_release(store, store->pending_hits[--store->pending_hit_count]);
}

void store_visit_retired(struct store *store, uint64_t hash,
                         void (*visit)(void *context, struct entry *entry), void *context)
{
    const struct pool *pool = &store->segment->pool;
    store_lock(store);
    entry_id id = store->segment->header->holdings.retired.last;
    while (id && entry_at(pool, id)->rank.hash != hash)
        id = entry_at(pool, id)->previous;
    bool pinned = id && pins_add(&store->pins, id);
    store_unlock(store);
    if (!pinned)
        return;
    visit(context, entry_at(pool, id));
    store_release(store, entry_at(pool, id));
}

static void apply_hits_locked(struct store *store)
{
    enum {
        PREFETCH_AHEAD = 3
    };
    ASSERT(semaphore_is_held_for(store->segment->pool.journal));
    const struct segment *segment = store->segment;
    uint32_t now = store->pending_hit_count ? ticks_from_ms(clock_ms()) : 0;
    for (uint32_t i = 0; i < store->pending_hit_count; i++) {
        struct entry *entry = store->pending_hits[i];
        if (i + PREFETCH_AHEAD < store->pending_hit_count)
            ranking_prefetch(&segment->ranking, &store->pending_hits[i + PREFETCH_AHEAD]->rank);
        if (entry->state == ENTRY_RANKED)
            ranking_hit(&segment->ranking, entry_id_of(&segment->pool, entry), now);
        else if (entry->state == ENTRY_FILLING) /* fill_finish() applies these hits */
            JOURNAL_SET(segment->pool.journal, entry->rank.hits, entry->rank.hits + 1);
        journal_commit(segment->pool.journal);
    }
}

/* The caller has just taken the semaphore. */
static void apply_pending_and_unlock(struct store *store)
{
    locked_journal = store->segment->pool.journal;
    apply_hits_locked(store);
    if (store->sweep_due)
        evict_sweep_locked(store->segment);
    store->sweep_due = false;
    store_unlock(store);
    release_pending_hits(store);
}

bool store_apply_pending(struct store *store)
{
    if (store->pending_hit_count == 0 && !store->sweep_due)
        return true;
    if (!semaphore_try(store->segment, store->slot))
        return false;
    apply_pending_and_unlock(store);
    return !store->sweep_due;
}

/* Empties the full queue of hits. A live holder of the semaphore soon finishes applying its own
 * hits, and the wait for that is far shorter than serving so many hits took. If the semaphore stays
 * busy, the hits are dropped, so that a frozen holder cannot stop this process. */
static void apply_or_drop_pending_hits(struct store *store)
{
    enum {
        TIMEOUT_NS = PENDING_HITS_MAX * 500
    };
    for (int64_t until_ns = clock_ns() + TIMEOUT_NS; clock_ns() < until_ns;) {
        if (semaphore_spin(store->segment, store->slot)) {
            apply_pending_and_unlock(store);
            return;
        }
    }
    /* Drop the whole queue. If only one hit were dropped, the next would have to wait again. */
    slot_count(store->slot, COUNT_hits_unranked, PENDING_HITS_MAX);
    release_pending_hits(store);
}

void store_record_hit(struct store *store, struct entry *entry)
{
    enum {
        HITS_PER_TRY = 8
    };
    if (store->pending_hit_count == PENDING_HITS_MAX)
        apply_or_drop_pending_hits(store);
    else if (store->pending_hit_count >= PENDING_HITS_DUE &&
             store->pending_hit_count % HITS_PER_TRY == 0)
        store_apply_pending(store);
    ARRAY_APPEND(store->pending_hits, store->pending_hit_count) = store_retain(store, entry);
}

void store_lock(struct store *store)
{
    /* Waiting while holding a semaphore could deadlock, with this process or with another. */
    ASSERT(!locked_journal);
    if (!semaphore_spin(store->segment, store->slot)) {
        slot_count(store->slot, COUNT_semaphore_waits, 1);
        while (!semaphore_wait(store->segment, store->slot))
            if (store->while_waiting)
                store->while_waiting(store->context);
    }
    locked_journal = store->segment->pool.journal;
    apply_hits_locked(store);
    release_pending_hits(store);
}

void store_unlock(struct store *store)
{
    ASSERT(semaphore_is_held_for(store->segment->pool.journal));
    locked_journal = NULL;
    semaphore_leave(store->segment, store->slot);
}

void store_promote(struct store *store, struct entry *entry)
{
    ASSERT(store_has_pinned(store, entry));
    const struct segment *segment = store->segment;
    store_lock(store);
    if (entry->state == ENTRY_RANKED)
        ranking_promote(&segment->ranking, entry_id_of(&segment->pool, entry),
                        ticks_from_ms(clock_ms()));
    store_unlock(store);
}
