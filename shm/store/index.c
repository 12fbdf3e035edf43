/* Adds to, removes from and walks the chains of the index. */
#include "shm/store/index.h"

void index_add_locked(const struct segment *segment, struct entry *entry)
{
    ASSERT(semaphore_is_held_for(segment->pool.journal));
    ASSERT(entry->state == ENTRY_FILLING && !entry->listed);
    struct journal *journal = segment->pool.journal;
    struct index_bucket *bucket = index_bucket(segment, entry->rank.hash);
    JOURNAL_SET(journal, entry->chain, bucket->first);
    JOURNAL_SET(journal, bucket->first, entry_id_of(&segment->pool, entry));
    JOURNAL_SET(journal, entry->listed, true);
}

void index_remove_locked(const struct segment *segment, struct entry *entry)
{
    ASSERT(semaphore_is_held_for(segment->pool.journal));
    ASSERT(entry->listed);
    entry_id id = entry_id_of(&segment->pool, entry);
    _Atomic entry_id *link = &index_bucket(segment, entry->rank.hash)->first;
    while (*link != id) {
        ASSERT(*link != 0);
        link = &entry_at(&segment->pool, *link)->chain;
    }
    /* The entry keeps its own link, so that a lookup that has just reached it can go on. */
    JOURNAL_SET(segment->pool.journal, *link, entry->chain);
    JOURNAL_SET(segment->pool.journal, entry->listed, false);
}

size_t index_walk(const struct segment *segment, const struct index_bucket *bucket,
                  const uint64_t *hash, entry_id *found, size_t most)
{
    /* The limit is far beyond any real chain. It ends a lock-free walk that has followed a link
     * into reused memory. */
    enum {
        STEPS_MAX = 4096
    };
    size_t count = 0;
    entry_id id = bucket->first;
    for (int step = 0; step < STEPS_MAX && count < most; step++) {
        if (!entry_in_bounds(&segment->pool, id))
            break;
        const struct entry *entry = entry_at(&segment->pool, id);
        if (!hash || entry->rank.hash == *hash)
            found[count++] = id;
        id = entry->chain;
    }
    return count;
}
