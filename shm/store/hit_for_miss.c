/*
 * The table of hit-for-miss records. Each packs the hash's high 56 bits and the reason into one
 * word.
 */
#include "shm/store/hit_for_miss.h"

enum {
    REFRESH_MS = 1000
};

static struct hit_for_miss *record_of(const struct segment *segment, uint64_t hash)
{
    return &segment->header->hit_for_miss[hash % HIT_FOR_MISS_RECORDS];
}

void hit_for_miss_prefetch(const struct segment *segment, uint64_t hash)
{
    __builtin_prefetch(record_of(segment, hash));
}

uint8_t hit_for_miss_read(const struct segment *segment, uint64_t hash, int64_t *recorded_ms)
{
    const struct hit_for_miss *record = record_of(segment, hash);
    uint64_t word = record->key_and_reason;
    *recorded_ms = record->recorded_ms;
    return word >> 8 == hash >> 8 ? word & UINT8_MAX : 0;
}

void hit_for_miss_write(const struct segment *segment, uint64_t hash, uint8_t reason,
                        int64_t now_ms)
{
    /* An unchanged record is rewritten only once a second. A busy URL would otherwise bounce its
     * cache line between the workers. */
    int64_t recorded_ms;
    if (hit_for_miss_read(segment, hash, &recorded_ms) == reason &&
        now_ms - recorded_ms < REFRESH_MS)
        return;
    struct hit_for_miss *record = record_of(segment, hash);
    record->recorded_ms = now_ms;
    record->key_and_reason = hash >> 8 << 8 | reason;
}

void hit_for_miss_erase(const struct segment *segment, uint64_t hash)
{
    int64_t recorded_ms;
    if (hit_for_miss_read(segment, hash, &recorded_ms))
        record_of(segment, hash)->key_and_reason = 0;
}
