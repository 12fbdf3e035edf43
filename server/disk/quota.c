/* Compares the disk writer's published totals with the disk's capacity. */
#include "server/disk/quota.h"

#include "server/disk/file_limit.h"
#include "server/disk/index.h"
#include "server/request/context.h"
#include "shm/base/clock.h"

enum {
    WAIT_MS = 2000 /* the longest that a slow disk writer holds up clients */
};

enum quota quota_for_slice(void)
{
    struct disk_state *state = disk_state(disk_tier.disk);
    if (state->failure)
        return QUOTA_DENIED;
    if (state->used + state->uncounted <= disk_hard_limit(state))
        return QUOTA_GRANTED;
    int64_t since_ms = 0;
    inbox_wake_writer(disk_tier.disk->inbox);
    return atomic_compare_exchange_strong(&state->full_since_ms, &since_ms, clock_ms()) ||
                   clock_ms() - since_ms < WAIT_MS
               ? QUOTA_WAIT
               : QUOTA_DENIED;
}

/* Eviction cannot free bodies that are being downloaded, nor evicted ones that are still being
 * read, so those must leave a part of the disk to the others. */
bool quota_accepts(uint64_t stored, uint64_t length)
{
    const struct disk_state *state = disk_state(disk_tier.disk);
    const struct segment *index = disk_tier.index.segment;
    uint64_t largest = disk_object_max(state->capacity);
    uint64_t busy = state->held;
    for (uint32_t slot = 0; slot < segment_slots_used(index); slot++)
        busy += proxy.segment->slots[slot].pid ? index->slots[slot].downloading : 0;
    return length <= largest && length <= file_size_max() && stored <= largest - length &&
           busy + length <= state->capacity / 8 * 7 && quota_for_slice() != QUOTA_DENIED;
}
