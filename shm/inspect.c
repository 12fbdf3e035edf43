#include "shm/inspect.h"

#include <sched.h>
#include <stdlib.h>

#include "shm/clock.h"
#include "shm/pins.h"

enum {
    ATTEMPTS = 200,
    BATCH = 64,
};

const char *const counter_names[COUNTERS] = {
#define COUNTER(name, help) #name,
#include "shm/counters.def"
#undef COUNTER
};

static bool copy_object(const struct pool *pool, entry_id id, size_t key_max,
                        struct object_view *view)
{
    const struct entry *shared = entry_at(pool, id);
    struct entry entry;
    memcpy(&entry, shared, offsetof(struct entry, text));
    atomic_signal_fence(memory_order_seq_cst); /* use only the copy from here on */
    if (!pool_holds(pool, (struct run){id, granules_for(entry_size(&entry))}) ||
        !pool_holds(pool, (struct run){entry.body, granules_for(sizeof(struct body))}))
        return false;
    *view = (struct object_view){
        .id = id,
        .rank = entry.rank,
        .facts = entry.facts,
        .size = entry_body(pool, &entry)->filled,
    };
    if (key_max > 0)
        view->key = strndup(shared->text, entry.key_length < key_max ? entry.key_length : key_max);
    return view->key || key_max == 0;
}

static uint32_t copy_objects(const struct segment *segment, uint32_t from,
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
            if (!copy_object(&segment->pool, ids[i], key_max, &views[copied]))
                return copied;
            views[copied].position = from + copied;
        }
    }
    return copied;
}

uint32_t inspect_stack(const struct segment *segment, uint32_t from, struct object_view *views,
                       uint32_t count, size_t key_max)
{
    const struct guard *guard = &segment->header->guard;
    for (int attempt = 1; attempt < ATTEMPTS; attempt++) {
        uint32_t version = guard->version;
        if (version % 2 == 0) {
            uint32_t copied = copy_objects(segment, from, views, count, key_max);
            atomic_thread_fence(memory_order_acquire);
            if (guard->version == version)
                return copied;
            inspect_release(views, copied);
        }
        sched_yield();
    }
    return copy_objects(segment, from, views, count, key_max);
}

bool inspect_object_at(const struct segment *segment, uint32_t position, struct object_view *view)
{
    return copy_objects(segment, position, view, 1, 0) == 1;
}

void inspect_release(struct object_view *views, uint32_t count)
{
    for (uint32_t i = 0; i < count; i++)
        free(views[i].key);
}

uint64_t object_idle_ms(const struct object_view *view, int64_t now_ms)
{
    uint32_t ticks = ticks_from_ms(now_ms) - view->rank.used_at;
    return ticks > INT32_MAX ? 0 : (uint64_t)ticks * TICK_MS; /* it was used after `now_ms` */
}

int64_t object_fresh_for_ms(const struct object_view *view, int64_t now_ms)
{
    /* Unsigned, so that no value in the segment can overflow it. */
    return (int64_t)((uint64_t)view->facts.born_ms + view->facts.lifetime * UINT64_C(1000) -
                     (uint64_t)now_ms);
}

const char *inspect_policy_name(const struct ranking *ranking)
{
    uint32_t policy = ranking->state->tuning.policy;
    return policy < POLICY_COUNT ? policy_names[policy] : "unknown";
}

uint64_t inspect_counter(const struct segment *segment, enum counter counter)
{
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
