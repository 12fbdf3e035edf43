/*
 * In each round the manager scans the cache, and ranks each grantor's objects by utility. Objects
 * beyond the grantor's limit give up their adaptive leases. Only objects in the first nine tenths
 * of the limit may ask for one, so that few go back and forth. Leases that are in use are renewed.
 */
#include "server/lease/holder_ranking.h"

#include "server/cache/tier.h"
#include "server/io/memory.h"
#include "server/lease/fields.h"
#include "server/lease/holder_channels.h"
#include "server/lease/holder_copies.h"
#include "server/lease/holder_renewals.h"
#include "server/request/context.h"
#include "shm/base/array.h"
#include "shm/base/clock.h"

enum {
    PAUSE_MIN_MS = 1000,
    PAUSE_PER_SCAN = 15, /* a pause grows by this many times the scan's duration */
    ROUNDS_PER_TERM = 8, /* but by no more than a renewal's term divided by this */
    BUCKETS_PER_STEP = 4096,
    /* Counts of reads fade after FADE_MS, or sooner after READS_MIN reads plus READS_PER_OBJECT for
     * each object. */
    FADE_MS = 60 * 1000,
    READS_PER_OBJECT = 20,
    READS_MIN = 1000,
};

struct held_objects {
    struct held_object *items;
    size_t count, capacity;
};

static struct held_objects found, previous; /* the objects of this round and of the last */
static struct store *scanned_store;         /* NULL between scans */
static uint32_t bucket;                     /* the next to scan */
static int64_t began_ms;                    /* when the scan began */

static struct lease_state *state(void)
{
    return &proxy.segment->header->leases;
}

/* Adds the entry to `found` if its lease tag is from a grantor's current session. */
static void collect_entry(void *context, struct entry *entry)
{
    if (!entry->meta.has_lease_tag)
        return;
    struct lease_tag lease_tag = entry_lease_tag(entry);
    if (state()->grantors[lease_tag.grantor % GRANTORS_MAX].session != lease_tag.session)
        return;
    if (found.count == found.capacity) {
        found.capacity = 2 * found.capacity + 64;
        found.items = must_resize(found.items, found.capacity * sizeof *found.items);
    }
    int64_t until_ms = entry_leased_until_ms(entry);
    found.items[found.count++] =
        (struct held_object){.id = entry->rank.hash,
                             .until_ms = until_ms > began_ms ? until_ms : 0,
                             .utility = entry->state == ENTRY_RANKED ? copies_utility(entry) : 0,
                             .grantor = lease_tag.grantor,
                             .adaptive = lease_tag.adaptive,
                             .on_disk = entry->meta.on_disk,
                             .was_read = *entry_lease_word(entry) & LEASE_READ};
}

/* The most useful object comes first. Among equals, the longest lease does. */
static int by_utility(const void *left, const void *right)
{
    const struct held_object *a = left;
    const struct held_object *b = right;
    int order = (a->utility < b->utility) - (a->utility > b->utility);
    return order ? order : (a->until_ms < b->until_ms) - (a->until_ms > b->until_ms);
}

static int by_id_and_grantor(const void *left, const void *right)
{
    const struct held_object *a = left;
    const struct held_object *b = right;
    int order = (a->id > b->id) - (a->id < b->id);
    return order ? order : a->grantor - b->grantor;
}

static void sort(struct held_objects *objects, int (*order)(const void *, const void *))
{
    if (objects->count > 0)
        qsort(objects->items, objects->count, sizeof *objects->items, order);
}

/* One lease covers all the variants and parts of an object, in every tier. The object's utility is
 * that of a copy in memory if there is one, since a request finds that copy first. */
static void merge_copy(struct held_object *object, const struct held_object *copy)
{
    if (copy->on_disk == object->on_disk ? copy->utility > object->utility : object->on_disk)
        object->utility = copy->utility;
    if (copy->until_ms && (!object->until_ms || copy->until_ms < object->until_ms))
        object->until_ms = copy->until_ms;
    object->on_disk &= copy->on_disk;
    object->was_read |= copy->was_read;
}

static void merge_copies(void)
{
    size_t kept = 0;
    sort(&found, by_id_and_grantor);
    for (size_t i = 0; i < found.count; i++) {
        if (kept > 0 && by_id_and_grantor(&found.items[kept - 1], &found.items[i]) == 0)
            merge_copy(&found.items[kept - 1], &found.items[i]);
        else
            found.items[kept++] = found.items[i];
    }
    found.count = kept;
}

/* Releases the adaptive leases that rank beyond the grantor's limit, and publishes the utility that
 * a new lease needs. `found` must be sorted by utility. `ids` has room for all of `found`. */
static void apply_limit(uint32_t grantor_index, uint64_t *ids)
{
    ASSERT(grantor_index < GRANTORS_MAX);
    struct grantor *grantor = &state()->grantors[grantor_index];
    uint32_t limit = grantor->limit;
    uint32_t rank = 0;
    uint32_t leased = 0;
    size_t count = 0;
    float threshold = 0;
    for (struct held_object *item = found.items; item < found.items + found.count; item++) {
        if (item->grantor != grantor_index)
            continue;
        if (++rank == limit - limit / 10)
            threshold = item->utility;
        if (item->until_ms && item->adaptive && rank > limit) {
            ARRAY_APPEND_WITHIN(ids, count, found.count) = item->id;
            item->until_ms = 0;
        }
        leased += item->until_ms != 0;
    }
    grantor->threshold = rank > limit ? threshold : 0;
    grantor->leased = leased;
    grantor->polled = rank - leased;
    channel_release(grantor_index, ids, count);
}

/* Leases on evicted objects still count against the grantor's limit. Their ids are collected, and
 * released once they fill a line or half the limit is in use. `found` must be sorted by id. */
static void release_evicted(uint32_t grantor_index)
{
    static struct buffer evicted[GRANTORS_MAX]; /* arrays of ids, kept from round to round */
    ASSERT(grantor_index < GRANTORS_MAX);
    const struct grantor *grantor = &state()->grantors[grantor_index];
    for (const struct held_object *item = previous.items; item < previous.items + previous.count;
         item++) {
        const void *id = &item->id;
        if (item->grantor == grantor_index && item->until_ms > began_ms &&
            !(found.count &&
              bsearch(item, found.items, found.count, sizeof *item, by_id_and_grantor)))
            buffer_add(&evicted[grantor_index], (struct span){id, sizeof item->id});
    }
    size_t count = evicted[grantor_index].length / sizeof(uint64_t);
    if (count == 0 || (count < IDS_PER_LINE && count + grantor->leased < grantor->limit / 2))
        return;
    const void *all = evicted[grantor_index].data;
    channel_release(grantor_index, all, count);
    buffer_free(&evicted[grantor_index]);
}

/* Acts on a finished scan. `period_ms` is the expected time until the next round finishes. */
static void finish_round(int64_t period_ms)
{
    ASSERT(!scanned_store && bucket == 0);
    uint64_t *ids = must_allocate((found.count + 1) * sizeof *ids);
    merge_copies();
    sort(&found, by_utility);
    for (uint32_t grantor_index = 0; grantor_index < GRANTORS_MAX; grantor_index++) {
        const struct grantor *grantor = &state()->grantors[grantor_index];
        if (!grantor->session)
            continue;
        apply_limit(grantor_index, ids);
        struct renewal_round round = {.grantor = grantor_index,
                                      .now_ms = clock_ms(),
                                      .period_ms = period_ms,
                                      .term_ms = grantor->renewal_ms};
        channel_renew(grantor_index, ids, renewals_choose(&round, found.items, found.count, ids));
    }
    free(ids);
    sort(&found, by_id_and_grantor);
    for (uint32_t grantor_index = 0; grantor_index < GRANTORS_MAX; grantor_index++)
        if (state()->grantors[grantor_index].session)
            release_evicted(grantor_index);
    struct held_objects spare = previous;
    previous = found;
    found = (struct held_objects){.items = spare.items, .capacity = spare.capacity};
}

/* Halves the counts of reads now and then, so that recent reads weigh the most. */
static void fade_if_due(void)
{
    static int64_t faded_ms;
    faded_ms = faded_ms ? faded_ms : clock_ms();
    if (state()->reads.added > READS_MIN + READS_PER_OBJECT * previous.count ||
        clock_ms() > faded_ms + FADE_MS)
        popularity_fade(&state()->reads, faded_ms = clock_ms());
}

/* Scans the next few buckets. Returns false once every tier has been scanned. */
static bool scan_step(void)
{
    for (int i = 0; i < BUCKETS_PER_STEP && bucket < scanned_store->segment->index_buckets; i++)
        store_visit_bucket(scanned_store, bucket++, collect_entry, NULL);
    if (bucket < scanned_store->segment->index_buckets)
        return true;
    bucket = 0;
    scanned_store = scanned_store == &proxy.store ? lower_store() : NULL;
    return scanned_store != NULL;
}

/* A longer scan is followed by a longer pause, but not by one in which leases would run out. */
static int64_t pause_after(int64_t busy_ms)
{
    int64_t rest_ms = busy_ms * PAUSE_PER_SCAN;
    for (uint32_t grantor_index = 0; grantor_index < GRANTORS_MAX; grantor_index++) {
        const struct grantor *grantor = &state()->grantors[grantor_index];
        int64_t most_ms = grantor->renewal_ms / ROUNDS_PER_TERM;
        if (grantor->session && most_ms > 0 && most_ms < rest_ms)
            rest_ms = most_ms;
    }
    return PAUSE_MIN_MS + rest_ms;
}

static void on_timer(struct timer *timer)
{
    if (!scanned_store) {
        scanned_store = &proxy.store;
        began_ms = clock_ms();
    }
    if (scan_step()) {
        timer_start(timer, 1);
        return;
    }
    int64_t busy_ms = clock_ms() - began_ms;
    finish_round(busy_ms + pause_after(busy_ms));
    fade_if_due();
    timer_start(timer, pause_after(clock_ms() - began_ms));
}

void holder_ranking_open(void)
{
    static struct timer timer = {.fire = on_timer};
    timer_start(&timer, PAUSE_MIN_MS);
}
