/* Operations on the disk's index that several of the folder's parts share. */
#include "server/disk/index.h"

#include "server/request/context.h"

enum {
    PID_MASK = (1 << 22) - 1
};

struct disk_tier disk_tier;

static void post_change(struct entry *entry, enum slice_map_flag flag)
{
    *slice_map_open(disk_tier.index.segment, entry).flags |= flag;
    inbox_post(disk_tier.disk->inbox, NOTICE_CHANGED_ON_DISK, entry->rank.hash);
}

void disk_index_record_change(struct entry *entry)
{
    post_change(entry, SLICE_MAP_CHANGED);
}

void disk_index_record_growth(struct entry *entry)
{
    post_change(entry, SLICE_MAP_GROWN);
}

void disk_index_visit_all(void (*visit)(void *context, struct entry *entry), void *context)
{
    for (uint32_t bucket = 0; bucket < disk_tier.disk->index.index_buckets; bucket++)
        store_visit_bucket(&disk_tier.index, bucket, visit, context);
}

/* A mark has the slot in its low 8 bits and the pid above them. The marks of a worker that has died
 * therefore lapse by themselves, even if another worker takes the slot. */
static uint32_t slice_mark_of(uint32_t slot)
{
    static_assert(SLOTS_MAX == 1 << 8 && (PID_MASK << 8 | (SLOTS_MAX - 1)) < SLICE_WRITING,
                  "a mark must fit below the flags of a slice's word");
    ASSERT(slot < SLOTS_MAX);
    return ((uint32_t)proxy.segment->slots[slot].pid & PID_MASK) << 8 | slot;
}

uint32_t slice_own_mark(void)
{
    return slice_mark_of(proxy.store.slot_index);
}

bool slice_is_coming(uint32_t word)
{
    uint32_t slot = word % SLOTS_MAX;
    return word && !(word & SLICE_PRESENT) && slot < proxy.segment->slot_count &&
           (word & ~SLICE_WRITING) == slice_mark_of(slot);
}
