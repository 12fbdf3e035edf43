/* Records and recalls the use counts of evicted objects. */
#include "shm/policy/history.h"

#include "shm/policy/ranking.h"

/* The fingerprint takes the hash's middle bits, because the low bits choose which objects the
 * shadows sample, and the high bits choose the bucket. */
static uint16_t fingerprint_of(uint64_t hash)
{
    return (uint16_t)(hash >> 20);
}

static uint32_t age_of(const struct ranking *ranking, const struct history_record *record)
{
    return record->uses ? ranking->state->evictions - record->eviction : UINT32_MAX;
}

void history_remember(const struct ranking *ranking, uint64_t hash, uint8_t uses)
{
    struct history_record *ways = history_bucket(&ranking->history, hash)->ways;
    struct history_record *oldest = ways;
    for (struct history_record *way = ways + 1; way < ways + HISTORY_WAYS; way++)
        if (age_of(ranking, way) > age_of(ranking, oldest))
            oldest = way;
    *oldest = (struct history_record){
        .fingerprint = fingerprint_of(hash), .uses = uses, .eviction = ++ranking->state->evictions};
}

uint8_t history_recall(const struct ranking *ranking, uint64_t hash)
{
    struct history_record *ways = history_bucket(&ranking->history, hash)->ways;
    for (struct history_record *way = ways; way < ways + HISTORY_WAYS; way++) {
        if (way->uses && way->fingerprint == fingerprint_of(hash)) {
            bool recent = age_of(ranking, way) / ranking_traits(ranking)->history_span <=
                          stack_count(&ranking->stack);
            uint8_t uses = recent ? way->uses : 0;
            way->uses = 0;
            return uses;
        }
    }
    return 0;
}
