/* Copies objects and sums out of a segment, without a lock. */
#include "shm/watch/inspect.h"

#include <sched.h>
#include <stdlib.h>

#include "shm/base/clock.h"
#include "shm/store/index.h"
#include "shm/store/pins.h"
#include "shm/text/words.h"

enum {
    ATTEMPTS = 200,
    BATCH = 64,
};

const char *const counter_names[COUNTERS] = {
#define COUNTER(name, help) #name,
#include "shm/stats/counters.def"
#undef COUNTER
};

/* Copies the fixed part of an entry, so that what has been checked cannot change. */
static bool copy_entry(const struct pool *pool, entry_id id, struct entry *entry)
{
    if (!entry_in_bounds(pool, id))
        return false;
    memcpy(entry, entry_at(pool, id), offsetof(struct entry, text));
    atomic_signal_fence(memory_order_seq_cst);
    return pool_holds(pool, (struct run){id, granules_for(entry_size(entry))}) &&
           pool_holds(pool, (struct run){entry->body, granules_for(sizeof(struct body))});
}

/* `entry` is a checked copy of the fixed part, and `text` is where the rest lies. */
static void compute_freshness(const struct segment *segment, const struct entry *entry,
                              const char *text, struct object_view *view)
{
    int64_t unconfirmed_ns = live_confirmed_from_ns(&segment->header->live);
    struct lease_tag tag =
        entry->meta.has_lease_tag ? lease_tag_now(entry, text) : (struct lease_tag){0};
    const struct segment *memory = segment->memory ? segment->memory : segment;
    view->leased = tag.until_ms > clock_ms() &&
                   leases_trusted_until_ms(&memory->header->leases, tag) > clock_ms();
    /* Unsigned, so that no value in the segment can overflow it. */
    view->fresh_until_ms =
        view->leased
            ? tag.until_ms
            : (int64_t)((uint64_t)entry->meta.born_ms + entry->meta.lifetime * UINT64_C(1000));
    if (entry->meta.requested_ns < unconfirmed_ns &&
        unconfirmed_ns / 1000000 < view->fresh_until_ms)
        view->fresh_until_ms = unconfirmed_ns / 1000000;
}

static bool is_https(const char *url, uint32_t length)
{
    return length > strlen("https") && memcmp(url, "https:", strlen("https:")) == 0;
}

bool inspect_is_confidential(const struct segment *segment, const struct entry *entry,
                             const char *text)
{
    const char *urls = text + entry->key_length + entry->variant_length + entry->head_length;
    return segment->header->live.hides_queries && entry->scope <= SCOPE_FORWARD_MAX &&
           (is_https(text, entry->key_length) || is_https(urls, entry->urls_length));
}

/* An object on the disk is shown as a part if it is charged for less than its length. The margin
 * allows for the rounding of a rank's size. */
static void measure_on_disk(const struct body *slice_map, struct object_view *view)
{
    memcpy(&view->size, slice_map->data, sizeof view->size);
    float stored = view->rank.size * rank_body_share(&view->rank);
    view->meta.is_part = stored >= 0 && stored < 0.9999F * (float)view->size;
    if (view->meta.is_part)
        view->size = (uint64_t)stored;
}

static bool copy_object(const struct segment *segment, entry_id id, size_t key_max,
                        struct object_view *view)
{
    const struct pool *pool = &segment->pool;
    struct entry entry;
    if (!copy_entry(pool, id, &entry))
        return false;
    struct jump jump = segment->header->measures.jumps[entry.rank.hash % JUMPS];
    *view = (struct object_view){
        .id = id,
        .rank = entry.rank,
        .meta = entry.meta,
        .size = entry_body(pool, &entry)->filled,
        .jumped = entry.rank.hits > 0 && jump.request == entry.rank.used_request,
        .jumped_from = jump.from,
    };
    compute_freshness(segment, &entry, entry_at(pool, id)->text, view);
    if (entry.meta.on_disk)
        measure_on_disk(entry_body(pool, &entry), view);
    if (key_max > 0)
        view->key = strndup(entry_at(pool, id)->text,
                            entry.key_length < key_max ? entry.key_length : key_max);
    if (view->key && inspect_is_confidential(segment, &entry, entry_at(pool, id)->text))
        text_hide_queries(view->key);
    return view->key || key_max == 0;
}

static bool has_hash(const struct segment *segment, entry_id id, uint64_t hash)
{
    return entry_in_bounds(&segment->pool, id) && entry_at(&segment->pool, id)->rank.hash == hash;
}

bool inspect_object(const struct segment *segment, entry_id id, uint64_t hash,
                    struct object_view *view, size_t key_max)
{
    return has_hash(segment, id, hash) && copy_object(segment, id, key_max, view);
}

bool inspect_position(const struct segment *segment, entry_id id, uint64_t hash, uint32_t *position)
{
    /* An object is out of the stack for an instant while a hit moves it. */
    for (int attempt = 0; attempt < ATTEMPTS && has_hash(segment, id, hash) &&
                          entry_at(&segment->pool, id)->state == ENTRY_RANKED;
         attempt++)
        if (stack_position(&segment->ranking.stack, id, position))
            return true;
    return false;
}

char *inspect_whole_key(const struct segment *segment, entry_id id, uint64_t hash)
{
    struct entry entry;
    if (!copy_entry(&segment->pool, id, &entry) || entry.rank.hash != hash)
        return NULL;
    return strndup(entry_at(&segment->pool, id)->text, entry.key_length);
}

char *inspect_head(const struct segment *segment, entry_id id, uint64_t hash)
{
    struct entry entry;
    if (!copy_entry(&segment->pool, id, &entry) || entry.rank.hash != hash)
        return NULL;
    const char *key = entry_at(&segment->pool, id)->text;
    char *head = strndup(key + entry.key_length + entry.variant_length, entry.head_length);
    if (head && inspect_is_confidential(segment, &entry, key))
        text_hide_secrets(head);
    return head;
}

entry_id inspect_find(const struct segment *segment, uint64_t hash, uint32_t *position)
{
    entry_id id;
    bool found = index_walk(segment, index_bucket(segment, hash), &hash, &id, 1) == 1;
    return found && inspect_position(segment, id, hash, position) ? id : 0;
}

uint32_t inspect_stack_loosely(const struct segment *segment, uint32_t from,
                               struct object_view *views, uint32_t count, size_t key_max)
{
    uint32_t copied = 0;
    while (copied < count) {
        item_id ids[BATCH];
        uint32_t batch = stack_read(&segment->ranking.stack, from + copied, ids,
                                    count - copied < BATCH ? count - copied : BATCH);
        if (batch == 0)
            break;
        for (uint32_t i = 0; i < batch; i++, copied++) {
            if (!copy_object(segment, ids[i], key_max, &views[copied]))
                return copied;
            views[copied].position = from + copied;
        }
    }
    return copied;
}

uint32_t inspect_stack(const struct segment *segment, uint32_t from, struct object_view *views,
                       uint32_t count, size_t key_max)
{
    const struct semaphore_state *semaphore = &segment->header->semaphore;
    for (int attempt = 1; attempt < ATTEMPTS; attempt++) {
        uint32_t version = semaphore->version;
        if (version % 2 == 0) {
            uint32_t copied = inspect_stack_loosely(segment, from, views, count, key_max);
            atomic_thread_fence(memory_order_acquire);
            if (semaphore->version == version)
                return copied;
            inspect_release(views, copied);
        }
        sched_yield();
    }
    return inspect_stack_loosely(segment, from, views, count, key_max);
}

void inspect_release(struct object_view *views, uint32_t count)
{
    for (uint32_t i = 0; i < count; i++)
        free(views[i].key);
}

uint64_t object_idle_ms(const struct object_view *view, int64_t now_ms)
{
    uint32_t ticks = ticks_from_ms(now_ms) - view->rank.used_at;
    return ticks > INT32_MAX ? 0 : (uint64_t)ticks * TICK_MS; /* used after `now_ms` */
}

int64_t object_fresh_for_ms(const struct object_view *view, int64_t now_ms)
{
    return (int64_t)((uint64_t)view->fresh_until_ms - (uint64_t)now_ms);
}

const char *inspect_policy_name(const struct ranking *ranking)
{
    uint32_t policy = ranking->state->tuning.policy;
    return policy < POLICY_COUNT ? policy_names[policy] : "unknown";
}

uint64_t inspect_counter(const struct segment *segment, enum counter counter)
{
    ASSERT(counter < COUNTERS);
    uint64_t sum = 0;
    for (uint32_t slot = 0; slot < segment_slots_used(segment); slot++)
        sum += segment->slots[slot].counters[counter];
    return sum;
}

uint64_t inspect_pinned(const struct segment *segment)
{
    uint64_t sum = 0;
    for (uint32_t slot = 0; slot < segment_slots_used(segment); slot++)
        sum += pins_count(segment, slot);
    return sum;
}

uint64_t traffic_uncacheable(const struct segment *segment, unsigned kind)
{
    ASSERT(kind < UNCACHEABLE_REASONS_MAX);
    uint64_t sum = 0;
    for (uint32_t slot = 0; slot < segment_slots_used(segment); slot++)
        sum += segment->slots[slot].traffic.uncacheable_counts[kind];
    return sum;
}

struct latencies traffic_latencies(const struct segment *segment, enum latency_kind kind)
{
    ASSERT(kind < LATENCY_KINDS);
    struct latencies sum = {0};
    for (uint32_t slot = 0; slot < segment_slots_used(segment); slot++) {
        const struct latencies *own = &segment->slots[slot].traffic.latencies[kind];
        for (unsigned band = 0; band < LATENCY_BANDS; band++)
            sum.bands[band] += own->bands[band];
        sum.total_us += own->total_us;
    }
    return sum;
}
