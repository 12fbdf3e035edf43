/*
 * The rules by which memory and a disk share objects, for the server and for replay alike.
 *
 * A new object is written to the disk at once, and also enters memory if it is small. The disk's
 * stack sees the requests that memory misses, and the hits on what memory values most.
 */
#pragma once

#include "shm/policy/ranking.h"

enum {
    DISK_BLOCK = 4096,
    /* One part in this many of the disk's index is kept free, for workers to enter objects in. */
    DISK_INDEX_SPARE = 16,
};

/* Returns the bytes of disk that a body takes. An empty body still has a file, and counts as one
 * block. */
static inline uint64_t disk_space_for(uint64_t length)
{
    return length ? (length + DISK_BLOCK - 1) / DISK_BLOCK * DISK_BLOCK : DISK_BLOCK;
}

/* Returns how far the log may be over twice its least size before it is rewritten. */
static inline uint64_t disk_log_slack(uint64_t disk_size)
{
    uint64_t most = UINT64_C(256) << 10;
    return disk_size / 128 < most ? disk_size / 128 : most;
}

/* Returns the room that bodies and their records need. The log counts three times: it grows to
 * twice its least size, and a new one is then written beside it. */
static inline uint64_t disk_room_for(uint64_t body_space, uint64_t log_bytes)
{
    return body_space + 3 * log_bytes;
}

/* Returns the most that one object may take of a disk. */
static inline uint64_t disk_object_max(uint64_t disk_size)
{
    return disk_size / 4 * 3;
}

/* Should a new object go to the disk alone? A full memory gives up many objects for a large one,
 * which the disk keeps anyway. Memory counts as full with a sixteenth free, since its holes are
 * never all filled. Under a policy with no test for admission, memory is never bypassed. */
static inline bool should_bypass_memory(const struct ranking *memory, uint64_t length,
                                        uint64_t memory_free, uint64_t memory_capacity)
{
    return policy_get(memory->state->tuning.policy)->may_displace &&
           length > memory_capacity / 128 && length + memory_capacity / 16 > memory_free;
}

/* Does a hit in memory count for the disk's copy too? That keeps the copy for after a reboot, but
 * spends the disk on what is stored twice. So it counts only if copies of that size for all of
 * memory's stack, down to the object's `position`, would take little of the disk. */
static inline bool disk_counts_memory_hit(const struct rank *copy, uint32_t position,
                                          uint64_t disk_size)
{
    return (position + 1.0) * copy->size <= (double)disk_size / 32;
}

/* Should a hit on the disk copy its object up to memory? Only if memory would still have had it,
 * had every request to the disk since its last hit brought up an object of the same length. So
 * neither a scan nor a loop over more than fits pushes anything out of memory. */
static inline bool disk_hit_promotes(const struct ranking *disk, const struct rank *rank,
                                     uint64_t length, uint64_t memory_size)
{
    uint32_t requests_since = (uint32_t)disk->state->requests - rank->used_request;
    return rank->hits > 0 && requests_since <= memory_size / (length + 1);
}
