/*
 * The parts of the segment that have a layout version of their own, apart from the store's.
 *
 * Each part lies in a room of fixed size, so no offset of the store depends on a part. A server
 * that finds a part of another version zeroes that room and keeps the stored objects. All zeros
 * must therefore be a valid, empty state of every part, and must be safe beside objects that were
 * stored earlier: it is the state that a disk's objects meet after a reboot.
 *
 * Raise a part's version below when its fields or their meaning change. Adding a part, or resizing
 * a room, changes the store's layout and raises STORE_VERSION.
 */
#pragma once

#include <stdint.h>

/* The figures are the statistics in the header and the whole of every `struct slot`. The rooms of
 * the header follow each other in this order. */
/*    id          member      version  room in KiB  in messages */
#define SEGMENT_PARTS(X)                                                                           \
    X(DISK, disk, 2, 4, "the disk's table")                                                        \
    X(CLUSTER, cluster, 1, 768, "the cluster's table")                                             \
    X(LEASES, leases, 1, 256, "the table of leases")                                               \
    X(REGISTRIES, registries, 3, 16, "the table of registries")                                    \
    X(FIGURES, figures, 2, 160, "the table of statistics")

enum segment_part {
#define PART_ID(id, member, version, room, name) PART_##id,
    SEGMENT_PARTS(PART_ID)
#undef PART_ID
    PART_COUNT,
};

enum {
#define PART_ROOM(id, member, version, room, name) id##_ROOM = (room)*1024,
    SEGMENT_PARTS(PART_ROOM)
#undef PART_ROOM
};

/* Says which layout a part was written in. */
struct part_stamp {
    uint32_t version; /* 0 while the part is being reset */
    /* A hash of the part's size and, for the figures, of the counters' names. It catches the usual
     * changes even if nobody has raised the version. */
    uint32_t fingerprint;
};

/* A set of parts has the bit `1 << part` for each member. */
typedef uint32_t part_set;

struct segment;

/* Returns the parts whose layout is not this program's. Nothing may read those parts. The answer
 * can change under a console, when a server of another version starts on the same segment. */
part_set segment_foreign_parts(const struct segment *segment);

/* Empties `parts`, and stamps them with this program's layout. No other process may be writing to
 * the segment. If the caller dies halfway, the next server resets the same parts again. */
void segment_reset_parts(const struct segment *segment, part_set parts);

const char *segment_part_name(enum segment_part part);
