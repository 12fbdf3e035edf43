/* Allocates, writes, publishes and ranks new objects. */
#include "shm/store/fill.h"

#include "shm/base/clock.h"
#include "shm/base/sizes.h"
#include "shm/object/body.h"
#include "shm/object/lease_tag.h"
#include "shm/object/poison.h"
#include "shm/store/evict.h"
#include "shm/store/index.h"
#include "shm/store/purge.h"
#include "shm/store/room.h"

enum {
    /* Room is made one extent at a time as bytes arrive, so a large Content-Length alone evicts
     * little. */
    EXTENT_MAX = 1024 * 1024,
    /* The first extent's size for a body of unknown length. Later ones grow with the body. */
    FIRST_GUESS = 4000,
    /* The most hits that arrived during a fill to apply at its end. More would change nothing. */
    EARLY_HITS_MAX = 32,
};

/* True from a successful fill_begin() until fill_finish() or fill_abandon(). Others may take the
 * entry out of the index meanwhile, but only its writer's death lets them retire it. */
static bool is_open(const struct fill *fill)
{
    return fill->entry && fill->entry->state == ENTRY_FILLING;
}

static uint64_t next_extent_size(uint64_t length, uint64_t filled)
{
    uint64_t size = length == LENGTH_UNKNOWN ? FIRST_GUESS + filled / 2 : length - filled;
    return size < EXTENT_MAX ? size : EXTENT_MAX;
}

struct new_object new_object_like(const struct entry *entry)
{
    return (struct new_object){.key = entry_key(entry),
                               .variant = entry_variant(entry),
                               .head = entry_head(entry),
                               .urls = entry_urls(entry),
                               .hash = entry->rank.hash,
                               .scope = entry->scope,
                               .rule_mark = entry->rule_mark,
                               .purged_hosts = entry->purged_hosts,
                               .meta = entry->meta,
                               .lease_tag = entry->meta.has_lease_tag
                                                ? lease_tag_now(entry, entry->text)
                                                : (struct lease_tag){0}};
}

static struct entry entry_header_for(const struct store *store, const struct new_object *object)
{
    struct entry entry = {
        .rank.hash = object->hash,
        .state = ENTRY_FILLING,
        .purged_hosts = object->purged_hosts,
        .rule_mark = object->rule_mark,
        .meta = object->meta,
        .scope = object->scope,
        .key_length = (uint32_t)object->key.length,
        .variant_length = (uint32_t)object->variant.length,
        .head_length = (uint32_t)object->head.length,
        .urls_length = (uint32_t)object->urls.length,
    };
    entry.meta.filler = (uint8_t)store->slot_index;
    entry.meta.is_part = object->part.total != 0;
    entry.meta.has_lease_tag = object->lease_tag.session != 0;
    return entry;
}

/* Allocates one run for the entry and `least` to `want` bytes after it. Pins the entry, and adds it
 * to the list of fills. `*rest` gets the part of the run after the entry. */
static bool place_entry_locked(struct fill *fill, const struct new_object *object, uint64_t least,
                               uint64_t want, struct run *rest)
{
    struct store *store = fill->store;
    const struct segment *segment = store->segment;
    struct entry entry = entry_header_for(store, object);
    uint32_t granules = granules_for(entry_size(&entry));
    uint64_t size = (uint64_t)granules * GRANULE;
    struct run run = room_take_locked(store, size + least, size + want);
    if (!run.start)
        return false;
    if (!pins_add(&store->pins, run.start)) {
        pool_give_locked(&segment->pool, run);
        return false;
    }
    fill->began_ns = object->began_ns ? object->began_ns : object->meta.requested_ns;
    fill->checked_ns = object->checked_ns ? object->checked_ns : object->meta.requested_ns;
    fill->entry = entry_at(&segment->pool, run.start);
    memcpy(fill->entry, &entry, offsetof(struct entry, text));
    entry_list_add_locked(segment, &segment->header->holdings.filling, fill->entry);
    *rest = (struct run){run.start + granules, run.granules - granules};
    return true;
}

static void write_text(struct entry *entry, const struct new_object *object)
{
    char *end = mempcpy(entry->text, object->key.data, object->key.length);
    end = mempcpy(end, object->variant.data, object->variant.length);
    end = mempcpy(end, object->head.data, object->head.length);
    if (object->urls.length > 0)
        end = mempcpy(end, object->urls.data, object->urls.length);
    if (entry_is_part(entry))
        memcpy(end, &object->part, sizeof object->part);
    if (entry->meta.has_lease_tag) {
        memcpy(entry->text + entry_lease_tag_offset(entry), &object->lease_tag,
               sizeof object->lease_tag);
        *entry_lease_word(entry) = 0;
    }
    entry->checksum = entry_checksum(entry);
}

static void reset(struct fill *fill, struct store *store)
{
    fill->store = store;
    fill->entry = NULL;
    fill->extent_used = 0;
    fill->published = fill->inherits_rank = false;
}

/* Estimates the room that an object takes in the pool, with a granule for rounding. */
static float pool_bytes_for(const struct entry *entry, uint64_t length)
{
    return (float)(entry_size(entry) + sizeof(struct body) + GRANULE + length);
}

bool fill_is_admitted(struct store *store, const struct new_object *object)
{
    const struct segment *segment = store->segment;
    double capacity = (double)segment->pool.granules * GRANULE;
    if (object->length == LENGTH_UNKNOWN || !is_large_object((float)object->length, capacity))
        return true;
    struct entry entry = entry_header_for(store, object);
    struct rank rank = {
        .cost = 1, .size = pool_bytes_for(&entry, object->length), .hash = object->hash};
    store_lock(store);
    bool admitted = rank.size <= (double)segment->pool.state->free_granules * GRANULE ||
                    ranking_may_displace(&segment->ranking, &rank, capacity);
    store_unlock(store);
    return admitted;
}

bool fill_begin(struct fill *fill, struct store *store, const struct new_object *object)
{
    reset(fill, store);
    struct run run;
    uint64_t want = offsetof(struct body, data) + next_extent_size(object->length, 0);
    store_lock(store);
    bool placed = place_entry_locked(fill, object, sizeof(struct body), want, &run);
    if (placed) {
        fill->entry->body = run.start;
        fill->body = entry_body(&store->segment->pool, fill->entry);
        *fill->body =
            (struct body){.extent.granules = run.granules, .length = object->length, .entries = 1};
    }
    store_unlock(store);
    if (!placed)
        return false;
    fill->extent = &fill->body->extent;
    XXH3_64bits_reset(&fill->checksum);
    write_text(fill->entry, object);
    return true;
}

bool fill_begin_renewal(struct fill *fill, struct store *store, const struct new_object *object,
                        const struct entry *old)
{
    ASSERT(store_has_pinned(store, old));
    const struct pool *pool = &store->segment->pool;
    reset(fill, store);
    fill->body = entry_body(pool, old);
    ASSERT(fill->body->state == BODY_COMPLETE);
    struct run none;
    store_lock(store);
    bool placed = place_entry_locked(fill, object, 0, 0, &none);
    if (placed) {
        fill->entry->body = old->body;
        JOURNAL_SET(pool->journal, fill->body->entries, fill->body->entries + 1);
    }
    store_unlock(store);
    if (placed)
        write_text(fill->entry, object);
    return placed;
}

static bool add_extent(struct fill *fill, uint64_t filled)
{
    const struct pool *pool = &fill->store->segment->pool;
    uint64_t want = sizeof(struct extent) + next_extent_size(fill->body->length, filled);
    store_lock(fill->store);
    struct run run = room_take_locked(fill->store, sizeof(struct extent) + 1, want);
    if (run.start) {
        struct extent *extent = pool_at(pool, run.start);
        *extent = (struct extent){.granules = run.granules};
        JOURNAL_SET(pool->journal, fill->extent->next, run.start);
        fill->extent = extent;
        fill->extent_used = 0;
    }
    store_unlock(fill->store);
    return run.start != 0;
}

size_t fill_append(struct fill *fill, struct bytes data)
{
    ASSERT(is_open(fill) && fill->body->state == BODY_FILLING);
    struct body *body = fill->body;
    uint64_t filled = body->filled;
    ASSERT(data.length <= body->length - filled);
    size_t done = 0;
    while (done < data.length) {
        if (fill->extent_used == extent_capacity(body, fill->extent) &&
            !add_extent(fill, filled + done))
            break;
        uint64_t room = extent_capacity(body, fill->extent) - fill->extent_used;
        size_t step = size_at_most(data.length - done, room);
        memcpy(extent_data(body, fill->extent) + fill->extent_used, data.data + done, step);
        fill->extent_used += step;
        done += step;
    }
    XXH3_64bits_update(&fill->checksum, data.data, done);
    crash_point();
    body->filled = filled + done;
    return done;
}

/* Tells whether `new` replaces `old`. A whole object replaces any version with the same key and
 * variant. A part replaces only the parts that it covers. */
static bool supersedes(const struct pool *pool, const struct entry *new, const struct entry *old)
{
    if (new->scope != old->scope || !bytes_equal(entry_key(new), entry_key(old)) ||
        !bytes_equal(entry_variant(new), entry_variant(old)))
        return false;
    if (!entry_is_part(new))
        return true;
    return entry_is_part(old) && entry_part(new).offset <= entry_part(old).offset &&
           entry_part(new).offset + entry_body(pool, new)->length >=
               entry_part(old).offset + entry_body(pool, old)->length;
}

/* Removes an older version. The fill inherits the rank of the first such version that is in the
 * stack. */
static void displace_locked(struct fill *fill, struct entry *old)
{
    const struct segment *segment = fill->store->segment;
    if (!fill->inherits_rank && old->state == ENTRY_RANKED) {
        fill->old_rank = old->rank;
        fill->inherits_rank = stack_position(&segment->ranking.stack,
                                             entry_id_of(&segment->pool, old), &fill->old_position);
    }
    evict_unlist_locked(segment, old);
}

static void publish_locked(struct fill *fill)
{
    ASSERT(semaphore_is_held_for(fill->store->segment->pool.journal));
    const struct segment *segment = fill->store->segment;
    const struct pool *pool = &segment->pool;
    struct entry *new = fill->entry;
    uint64_t hash = new->rank.hash;
    fill->published = true;
    if (purged_since_locked(fill->store, new, fill->checked_ns))
        return;
    entry_id ids[VARIANTS_MAX];
    size_t count = index_walk(segment, index_bucket(segment, hash), &hash, ids, VARIANTS_MAX);
    for (size_t i = 0; i < count; i++) {
        const struct entry *old = entry_at(pool, ids[i]);
        if (supersedes(pool, new, old) && old->meta.requested_ns > new->meta.requested_ns)
            return;
    }
    /* The new version enters the index before the old ones leave, so that a concurrent lookup
     * always finds one of them. */
    index_add_locked(segment, new);
    journal_commit(pool->journal);
    size_t kept = 1;
    for (size_t i = 0; i < count; i++) {
        struct entry *old = entry_at(pool, ids[i]);
        if (supersedes(pool, new, old))
            displace_locked(fill, old);
        else if (++kept > VARIANTS_MAX)
            evict_unlist_locked(segment, old);
    }
}

bool fill_publish(struct fill *fill)
{
    ASSERT(is_open(fill) && !fill->published);
    store_lock(fill->store);
    publish_locked(fill);
    bool listed = fill->entry->listed;
    store_unlock(fill->store);
    return listed;
}

/* Gives the unused end of the last extent back to the pool. */
static void trim_locked(struct fill *fill)
{
    const struct pool *pool = &fill->store->segment->pool;
    struct extent *last = fill->extent;
    uint32_t keep = granules_for(extent_header_size(fill->body, last) + fill->extent_used);
    ASSERT(keep <= last->granules);
    if (keep == last->granules)
        return;
    uint32_t start = (uint32_t)(((char *)last - pool->memory) / GRANULE);
    struct run unused = {start + keep, last->granules - keep};
    pool_give_locked(pool, unused);
    JOURNAL_SET(pool->journal, last->granules, keep);
    journal_commit(pool->journal);
    poison_run_locked(pool, unused);
}

static void complete_body_locked(struct fill *fill)
{
    ASSERT(semaphore_is_held_for(fill->store->segment->pool.journal));
    struct body *body = fill->body;
    if (body->state == BODY_COMPLETE)
        return;
    ASSERT(body->length == LENGTH_UNKNOWN || body->length == body->filled);
    trim_locked(fill);
    body->checksum = (uint32_t)XXH3_64bits_digest(&fill->checksum);
    body->length = body->filled;
    crash_point();
    body->state = BODY_COMPLETE;
}

/* Returns how long the object's fetch took, in tenths of a millisecond. */
static uint16_t fetch_cost(const struct fill *fill, int64_t now_ns)
{
    int64_t cost = (now_ns - fill->began_ns) / 100000;
    return cost < 1 ? 1 : cost < UINT16_MAX ? (uint16_t)cost : UINT16_MAX;
}

/* Commits the journal, and applies the hits that an entry had before it was in the stack. */
static void apply_early_hits_locked(const struct segment *segment, entry_id id, uint32_t hits,
                                    uint32_t now)
{
    journal_commit(segment->pool.journal);
    for (uint32_t hit = 0; hit < hits && hit < EARLY_HITS_MAX; hit++) {
        ranking_hit(&segment->ranking, id, now);
        journal_commit(segment->pool.journal);
    }
}

void fill_admit_locked(const struct segment *segment, struct entry *entry, uint64_t length)
{
    entry_id id = entry_id_of(&segment->pool, entry);
    uint32_t now = ticks_from_ms(clock_ms());
    uint32_t early_hits = entry->rank.hits;
    ranking_admit(&segment->ranking, id, now);
    /* A newcomer has earlier uses only if the policy has found it in the history. */
    if (entry->rank.uses > 1)
        segment->header->measures.returned_bytes += length;
    apply_early_hits_locked(segment, id, early_hits, now);
}

/* Moves the entry from the list of fills to the stack. */
static void rank_locked(struct fill *fill)
{
    ASSERT(fill->entry->listed && fill->body->state == BODY_COMPLETE);
    const struct segment *segment = fill->store->segment;
    const struct ranking *ranking = &segment->ranking;
    struct journal *journal = segment->pool.journal;
    struct holdings *holdings = &segment->header->holdings;
    struct entry *entry = fill->entry;
    entry_id id = entry_id_of(&segment->pool, entry);
    int64_t now_ns = clock_ns();
    uint32_t now = ticks_from_ms(now_ns / 1000000);
    uint32_t early_hits = entry->rank.hits;
    if (stack_count(&ranking->stack) == segment->object_limit)
        evict_bottom_locked(segment, fill->store->slot);

    entry_list_remove_locked(segment, &holdings->filling, entry);
    JOURNAL_SET(journal, entry->state, ENTRY_RANKED);
    JOURNAL_SET(journal, holdings->body_bytes, holdings->body_bytes + fill->body->filled);
    JOURNAL_SET(journal, holdings->text_bytes, holdings->text_bytes + entry_text_length(entry));
    entry->rank.cost = fetch_cost(fill, now_ns);
    entry->rank.size = fill->inherits_rank && segment->is_disk_index
                           ? fill->old_rank.size
                           : pool_bytes_for(entry, fill->body->filled);
    if (fill->inherits_rank) {
        ranking_replace(ranking, id, &fill->old_rank, fill->old_position, now);
        apply_early_hits_locked(segment, id, early_hits, now);
    } else if (segment->is_disk_index) {
        ranking_insert_provisional(ranking, id, now);
    } else {
        fill_admit_locked(segment, entry, fill->body->filled);
    }
}

static void unlock_and_end_fill(struct fill *fill)
{
    store_unlock(fill->store);
    store_release(fill->store, fill->entry);
    fill->entry = NULL;
}

bool fill_finish(struct fill *fill)
{
    ASSERT(is_open(fill));
    bool new_body = fill->body->state != BODY_COMPLETE;
    store_lock(fill->store);
    complete_body_locked(fill);
    if (!fill->published)
        publish_locked(fill);
    bool stored = fill->entry->listed;
    if (stored)
        rank_locked(fill);
    else
        evict_retire_locked(fill->store->segment, fill->entry);
    unlock_and_end_fill(fill);
    slot_count(fill->store->slot, COUNT_stores, stored && new_body);
    return stored;
}

void fill_abandon(struct fill *fill)
{
    ASSERT(is_open(fill));
    store_lock(fill->store);
    evict_abandon_locked(fill->store->segment, fill->entry);
    unlock_and_end_fill(fill);
}
