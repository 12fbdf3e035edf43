/* Purges by key and by pattern, and keeps the records of recent purges. */
#include "shm/store/purge.h"

#include "shm/base/clock.h"
#include "shm/store/evict.h"
#include "shm/store/index.h"

enum {
    BUCKETS_PER_STEP = 2048
};

static int64_t later_of(int64_t one_ns, int64_t other_ns)
{
    return one_ns > other_ns ? one_ns : other_ns;
}

static struct purge_mark *mark_of(const struct segment *segment, uint64_t hash)
{
    return &segment->header->purge_marks.keys[hash % PURGE_MARKS];
}

bool purged_since_locked(const struct store *store, const struct entry *entry, int64_t since_ns)
{
    ASSERT(semaphore_is_held_for(store->segment->pool.journal));
    const struct purge_marks *marks = &store->segment->header->purge_marks;
    const struct purge_mark *mark = mark_of(store->segment, entry->rank.hash);
    if (marks->everything_at_ns >= since_ns ||
        (mark->hash == entry->rank.hash ? mark->at_ns : mark->others_at_ns) >= since_ns)
        return true;
    for (uint64_t back = 1; back <= marks->pattern_count && back <= PURGE_PATTERNS; back++) {
        const struct purge_pattern *pattern =
            &marks->patterns[(marks->pattern_count - back) % PURGE_PATTERNS];
        if (pattern->at_ns < since_ns)
            break;
        if (store->pattern_matches(pattern, entry))
            return true;
    }
    return false;
}

int64_t purge_latest_ns(struct store *store, uint64_t hash)
{
    const struct purge_marks *marks = &store->segment->header->purge_marks;
    const struct purge_mark *mark = mark_of(store->segment, hash);
    store_lock(store);
    int64_t of_key = mark->hash == hash ? mark->at_ns : mark->others_at_ns;
    int64_t of_pattern = marks->patterns[(marks->pattern_count - 1) % PURGE_PATTERNS].at_ns;
    store_unlock(store);
    return later_of(of_key, of_pattern);
}

/* Keys share marks. When a mark changes hands, its old time goes on applying to all other keys that
 * map to it. No key's time ever goes back, though `at_ns` may lie in the past. */
static void set_mark_locked(const struct segment *segment, uint64_t hash, int64_t at_ns)
{
    ASSERT(semaphore_is_held_for(segment->pool.journal));
    struct purge_mark *mark = mark_of(segment, hash);
    struct purge_mark new = *mark;
    if (mark->hash != hash)
        new = (struct purge_mark){.hash = hash,
                                  .at_ns = mark->others_at_ns,
                                  .others_at_ns = later_of(mark->at_ns, mark->others_at_ns)};
    new.at_ns = later_of(new.at_ns, at_ns);
    JOURNAL_SET(segment->pool.journal, *mark, new);
    journal_commit(segment->pool.journal);
}

void purge_mark(struct store *store, uint64_t hash)
{
    store_lock(store);
    set_mark_locked(store->segment, hash, clock_ns());
    store_unlock(store);
}

uint32_t purge_key(struct store *store, struct bytes key, uint64_t hash)
{
    return purge_key_until(store, key, hash, INT64_MAX);
}

uint32_t purge_key_until(struct store *store, struct bytes key, uint64_t hash, int64_t until_ns)
{
    const struct segment *segment = store->segment;
    entry_id ids[2 * VARIANTS_MAX];
    uint32_t removed = 0;
    store_lock(store);
    int64_t now_ns = clock_ns();
    set_mark_locked(segment, hash, until_ns < now_ns ? until_ns : now_ns);
    size_t count =
        index_walk(segment, index_bucket(segment, hash), &hash, ids, sizeof ids / sizeof *ids);
    for (size_t i = 0; i < count; i++) {
        struct entry *entry = entry_at(&segment->pool, ids[i]);
        if (entry->meta.requested_ns <= until_ns && bytes_equal(entry_key(entry), key)) {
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
    ASSERT(store_has_pinned(store, entry));
    store_lock(store);
    bool listed = entry->listed;
    if (listed)
        evict_unlist_locked(store->segment, entry);
    store_unlock(store);
    return listed;
}

bool purge_scan_begin(struct purge_scan *scan, struct store *store, uint32_t kind,
                      struct bytes text)
{
    struct journal *journal = store->segment->pool.journal;
    struct purge_marks *marks = &store->segment->header->purge_marks;
    if (text.length > sizeof scan->pattern.text)
        return false;
    *scan = (struct purge_scan){.store = store,
                                .pattern = {.kind = kind, .length = (uint32_t)text.length}};
    memcpy(scan->pattern.text, text.data, text.length);
    store_lock(store);
    scan->pattern.at_ns = clock_ns();
    struct purge_pattern *place = &marks->patterns[marks->pattern_count % PURGE_PATTERNS];
    /* The pattern that is overwritten can no longer be matched, so it now covers every key. */
    JOURNAL_SET(journal, marks->everything_at_ns, place->at_ns);
    JOURNAL_SET(journal, *place, scan->pattern);
    JOURNAL_SET(journal, marks->pattern_count, marks->pattern_count + 1);
    store_unlock(store);
    return true;
}

static void remove_if_matching(void *context, struct entry *entry)
{
    struct purge_scan *scan = context;
    struct store *store = scan->store;
    /* A purge spares an object that the origin has sent or confirmed since the purge began. */
    uint64_t hosts = entry->meta.requested_ns > scan->pattern.at_ns
                         ? 0
                         : store->pattern_matches(&scan->pattern, entry);
    if (hosts == PURGE_REMOVES && purge_entry(store, entry)) {
        scan->removed += !entry_is_derived(entry);
        slot_count(store->slot, COUNT_purged, !entry_is_derived(entry));
    } else if ((uint32_t)hosts & ~entry->purged_hosts) {
        entry->purged_hosts |= (uint32_t)hosts;
        if (store->on_hosts_purged)
            store->on_hosts_purged(entry);
    }
}

bool purge_scan_step(struct purge_scan *scan)
{
    uint32_t buckets = scan->store->segment->index_buckets;
    for (int i = 0; i < BUCKETS_PER_STEP && scan->next_bucket < buckets; i++) {
        store_visit_bucket(scan->store, scan->next_bucket++, remove_if_matching, scan);
        store_apply_pending(scan->store);
    }
    return scan->next_bucket < buckets;
}
