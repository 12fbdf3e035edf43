/* Checks and resets the parts of the segment that are versioned apart from the store. */
#include "shm/segment/parts.h"

#include <xxhash.h>

#include "shm/segment/segment.h"

#define HEADER_SIZE_OF(member) sizeof((struct header *)NULL)->member
#define HEADER_OFFSET(member) offsetof(struct header, member)

static const struct {
    const char *name;
    uint32_t version;
    size_t offset, room;
} part_table[PART_COUNT] = {
#define PART_ROW(id, member, number, kib, text)                                                    \
    [PART_##id] = {.name = (text),                                                                 \
                   .version = (number),                                                            \
                   .offset = HEADER_OFFSET(member##_room),                                         \
                   .room = id##_ROOM},
    SEGMENT_PARTS(PART_ROW)
#undef PART_ROW
};

static struct part_stamp own_stamp(enum segment_part part)
{
    static const size_t sizes[PART_COUNT] = {
        [PART_DISK] = HEADER_SIZE_OF(disk),
        [PART_CLUSTER] = HEADER_SIZE_OF(cluster),
        [PART_LEASES] = HEADER_SIZE_OF(leases),
        [PART_REGISTRIES] = HEADER_SIZE_OF(registries),
        [PART_FIGURES] = HEADER_OFFSET(figures_end) - HEADER_OFFSET(figures_room) +
                         offsetof(struct slot, fields_end),
    };
    static const char counters[] =
#define COUNTER(name, help) #name " "
#include "shm/stats/counters.def"
#undef COUNTER
        ;
    size_t length = part == PART_FIGURES ? sizeof counters : 0;
    return (struct part_stamp){
        .version = part_table[part].version,
        .fingerprint = (uint32_t)XXH3_64bits_withSeed(counters, length, sizes[part]),
    };
}

part_set segment_foreign_parts(const struct segment *segment)
{
    part_set foreign = 0;
    atomic_thread_fence(memory_order_acquire);
    for (enum segment_part part = 0; part < PART_COUNT; part++) {
        struct part_stamp found = segment->header->stamps[part];
        struct part_stamp own = own_stamp(part);
        if (found.version != own.version || found.fingerprint != own.fingerprint)
            foreign |= 1U << part;
    }
    return foreign;
}

void segment_reset_parts(const struct segment *segment, part_set parts)
{
    ASSERT(parts >> PART_COUNT == 0);
    for (enum segment_part part = 0; part < PART_COUNT; part++) {
        if (!(parts & 1U << part))
            continue;
        /* The stamp is void meanwhile, so that no version accepts a part that is half zeroed. */
        struct part_stamp *stamp = &segment->header->stamps[part];
        *stamp = (struct part_stamp){0};
        atomic_thread_fence(memory_order_release);
        memset((char *)segment->header + part_table[part].offset, 0, part_table[part].room);
        if (part == PART_FIGURES)
            memset(segment->slots, 0, segment->slot_count * sizeof *segment->slots);
        atomic_thread_fence(memory_order_release);
        *stamp = own_stamp(part);
    }
}

const char *segment_part_name(enum segment_part part)
{
    ASSERT(part < PART_COUNT);
    return part_table[part].name;
}
