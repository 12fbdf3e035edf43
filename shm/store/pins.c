/* Each process's pin table: a hash table whose buckets are one cache line each. */
#include "shm/store/pins.h"

#include <stdlib.h>

static uint32_t bucket_of(entry_id entry, uint32_t bucket_count)
{
    return (uint32_t)(entry * UINT64_C(0x9e3779b97f4a7c15) >> 40) & (bucket_count - 1);
}

static struct pin_bucket *table_of(const struct segment *segment, uint32_t slot)
{
    return segment->pins + (size_t)slot * segment->pin_buckets;
}

/* Returns the index of `entry` in `bucket`, or PINS_PER_BUCKET if it is not there. */
static uint32_t find(const struct pin_bucket *bucket, entry_id entry)
{
    uint32_t way = 0;
    while (way < PINS_PER_BUCKET && bucket->entries[way] != entry)
        way++;
    return way;
}

bool pins_open(struct pins *pins, const struct segment *segment, uint32_t slot)
{
    ASSERT(slot < segment->slot_count);
    pins->buckets = table_of(segment, slot);
    pins->bucket_count = segment->pin_buckets;
    pins->holds = calloc((size_t)pins->bucket_count * PINS_PER_BUCKET, sizeof *pins->holds);
    return pins->holds != NULL;
}

void pins_close(struct pins *pins)
{
    free(pins->holds);
}

bool pins_add(struct pins *pins, entry_id entry)
{
    ASSERT(entry != 0);
    uint32_t bucket = bucket_of(entry, pins->bucket_count);
    uint32_t way = find(&pins->buckets[bucket], entry);
    if (way == PINS_PER_BUCKET) {
        way = find(&pins->buckets[bucket], 0);
        if (way == PINS_PER_BUCKET)
            return false;
        /* This store is sequentially consistent, because the pin must be visible before the caller
         * reads the index's version again. */
        pins->buckets[bucket].entries[way] = entry;
        crash_point();
    }
    pins->holds[bucket * PINS_PER_BUCKET + way]++;
    return true;
}

void pins_retain(struct pins *pins, entry_id entry)
{
    uint32_t bucket = bucket_of(entry, pins->bucket_count);
    uint32_t way = find(&pins->buckets[bucket], entry);
    ASSERT(way < PINS_PER_BUCKET);
    pins->holds[bucket * PINS_PER_BUCKET + way]++;
}

bool pins_contain(const struct pins *pins, entry_id entry)
{
    return find(&pins->buckets[bucket_of(entry, pins->bucket_count)], entry) < PINS_PER_BUCKET;
}

bool pins_drop(struct pins *pins, entry_id entry)
{
    uint32_t bucket = bucket_of(entry, pins->bucket_count);
    uint32_t way = find(&pins->buckets[bucket], entry);
    ASSERT(way < PINS_PER_BUCKET && pins->holds[bucket * PINS_PER_BUCKET + way] > 0);
    if (--pins->holds[bucket * PINS_PER_BUCKET + way] > 0)
        return false;
    atomic_store_explicit(&pins->buckets[bucket].entries[way], 0, memory_order_release);
    return true;
}

/* Tells whether any table other than `own`, which may be NULL, lists `entry`. */
static bool held_outside(const struct pin_bucket *own, const struct segment *segment,
                         entry_id entry)
{
    uint32_t bucket = bucket_of(entry, segment->pin_buckets);
    for (uint32_t slot = 0; slot < segment_slots_used(segment); slot++)
        if (table_of(segment, slot) != own &&
            find(&table_of(segment, slot)[bucket], entry) < PINS_PER_BUCKET)
            return true;
    return false;
}

bool pins_held_by_others(const struct pins *pins, const struct segment *segment, entry_id entry,
                         uint32_t own_holds)
{
    uint32_t bucket = bucket_of(entry, pins->bucket_count);
    uint32_t way = find(&pins->buckets[bucket], entry);
    return (way < PINS_PER_BUCKET && pins->holds[bucket * PINS_PER_BUCKET + way] > own_holds) ||
           held_outside(pins->buckets, segment, entry);
}

bool pins_held_anywhere(const struct segment *segment, entry_id entry)
{
    return held_outside(NULL, segment, entry);
}

uint32_t pins_count(const struct segment *segment, uint32_t slot)
{
    const struct pin_bucket *table = table_of(segment, slot);
    uint32_t count = 0;
    for (uint32_t bucket = 0; bucket < segment->pin_buckets; bucket++)
        for (uint32_t way = 0; way < PINS_PER_BUCKET; way++)
            count += table[bucket].entries[way] != 0;
    return count;
}

void pins_clear(const struct segment *segment, uint32_t slot)
{
    ASSERT(slot < segment->slot_count);
    memset(table_of(segment, slot), 0, segment->pin_buckets * sizeof(struct pin_bucket));
}
