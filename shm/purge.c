#include "shm/purge.h"

#include "shm/clock.h"
#include "shm/evict.h"
#include "shm/index.h"

enum {
    BUCKETS_PER_STEP = 2048
};

static struct purge_mark *mark_of(const struct segment *segment, uint64_t hash)
{
    return &segment->header->purge_marks.keys[hash % PURGE_MARKS];
}

bool purge_came_after_locked(const struct segment *segment, uint64_t hash, int64_t since_ns)
{
    const struct purge_mark *mark = mark_of(segment, hash);
    return segment->header->purge_marks.everything_at_ns >= since_ns ||
           (mark->hash == hash ? mark->at_ns : mark->others_at_ns) >= since_ns;
}

static void leave_mark_locked(const struct segment *segment, uint64_t hash)
{
    struct purge_mark *mark = mark_of(segment, hash);
    struct purge_mark new = {hash, clock_ns(),
                             mark->hash == hash ? mark->others_at_ns : mark->at_ns};
    JOURNAL_SET(segment->pool.journal, *mark, new);
    journal_commit(segment->pool.journal);
}

uint32_t purge_key(struct store *store, struct bytes key, uint64_t hash)
{
    const struct segment *segment = store->segment;
    entry_id ids[2 * VARIANTS_MAX];
    uint32_t removed = 0;
    store_lock(store);
    leave_mark_locked(segment, hash);
    size_t count =
        index_walk(segment, index_bucket(segment, hash), &hash, ids, sizeof ids / sizeof *ids);
    for (size_t i = 0; i < count; i++) {
        struct entry *entry = entry_at(&segment->pool, ids[i]);
        if (bytes_equal(entry_key(entry), key)) {
            evict_unlist_locked(segment, entry);
            removed++;
        }
    }
    store_unlock(store);
    slot_count(store->slot, COUNT_purged, removed);
    return removed;
}

bool purge_entry(struct store *store, struct entry *entry)
{
    store_lock(store);
    bool listed = entry->listed;
    if (listed)
        evict_unlist_locked(store->segment, entry);
    store_unlock(store);
    return listed;
}

void purge_sweep_begin(struct sweep *sweep)
{
    const struct segment *segment = sweep->store->segment;
    store_lock(sweep->store);
    sweep->began_ns = clock_ns();
    JOURNAL_SET(segment->pool.journal, segment->header->purge_marks.everything_at_ns,
                sweep->began_ns);
    store_unlock(sweep->store);
    sweep->next_bucket = 0;
    sweep->removed = 0;
}

static void remove_if_matching(void *context, struct entry *entry)
{
    struct sweep *sweep = context;
    /* What the origin has sent or confirmed since the purge began is not what it is aimed at. */
    if (entry->facts.requested_ns > sweep->began_ns || !sweep->matches(sweep->context, entry))
        return;
    if (purge_entry(sweep->store, entry)) {
        sweep->removed++;
        slot_count(sweep->store->slot, COUNT_purged, 1);
    }
}

bool purge_sweep_step(struct sweep *sweep)
{
    uint32_t buckets = sweep->store->segment->index_buckets;
    for (int i = 0; i < BUCKETS_PER_STEP && sweep->next_bucket < buckets; i++) {
        store_visit_bucket(sweep->store, sweep->next_bucket++, remove_if_matching, sweep);
        store_settle(sweep->store);
    }
    return sweep->next_bucket < buckets;
}
