/*
 * The segment is the named shared memory of one instance. This file finds, creates and maps it.
 *
 * In order, a segment holds the header (layout.h), a slot for each process (shm/stats/slot.h), each
 * slot's pins, the shadow caches, the index, the history of evictions, the stack's nodes, and the
 * pool with its edges. It holds offsets and no pointers, and it outlives the server.
 *
 * semaphore.h guards changes to the store. parts.h versions the statistics and the features' tables
 * apart from the store. The index of the disk cache is a second segment of the same layout.
 */
#pragma once

#include "shm/policy/shadows.h"
#include "shm/segment/layout.h"

#define SHM_FOLDER "/dev/shm"
#define CACHE_SIZE_MIN (UINT64_C(256) << 10)
/* A 32-bit process has only 3G of address space in all. */
#define CACHE_SIZE_MAX (SIZE_MAX > UINT32_MAX ? UINT64_C(128) << 30 : UINT64_C(3) << 29)

enum {
    INSTANCE_NAME_MAX = 64,
    INSTANCE_PATH_SIZE = 108, /* what a Unix socket address holds */
};

/* One process's mapping of a segment. The struct points into itself, so it must not be moved. */
struct segment {
    int fd;
    size_t size;
    uint64_t seed;
    struct header *header;
    struct slot *slots;
    uint32_t slot_count;
    struct pin_bucket *pins; /* `pin_buckets` for each slot */
    uint32_t pin_buckets;
    struct index_bucket *index;
    uint32_t index_buckets;
    uint32_t object_limit;
    bool is_disk_index; /* in a disk's index, only the disk writer evicts and frees */
    /* For a disk's index, the memory segment, which has the table of leases. Otherwise NULL. */
    const struct segment *memory;
    struct pool pool;
    struct ranking ranking;
    struct shadows shadows;
};

enum segment_access {
    SEGMENT_WATCH, /* read only */
    SEGMENT_COPY,  /* writes stay in this process */
    SEGMENT_SERVE,
};

/* A name has 1 to INSTANCE_NAME_MAX letters, digits, '-', '_' and '.'. */
bool instance_name_is_valid(const char *name);

/* Writes the path of the segment's file, with `suffix` added. The control socket lies beside it. */
void instance_path(char path[static INSTANCE_PATH_SIZE], const char *name, const char *suffix);
#define CONTROL_SUFFIX ":control"

/* Writes the name of the segment that indexes the disk of `instance`. */
void disk_index_name(char name[static INSTANCE_PATH_SIZE], const char *instance);
/* Does the same for the file in which a server without a disk keeps its registries' digests. */
void digests_name(char name[static INSTANCE_PATH_SIZE], const char *instance);

/* Opens a segment as shm_open(3) does, and follows a name from segment_restore_name(). A new file
 * is closed to other users. */
int segment_open(const char *name, int flags);
int segment_unlink(const char *name);

/* Returns false if the file of `fd` has been removed or replaced. */
bool segment_has_name(int fd, const char *name);

/* Gives a removed segment its name back, for as long as this process lives. Fails if the name is
 * taken. */
bool segment_restore_name(int fd, const char *name);

/* Locks the file for one server, until every copy of `fd` is closed. Returns false if another
 * server has the lock. */
bool segment_own(int fd);
bool segment_is_owned(int fd);

/* Returns the size of the file: `cache_size`, plus the header, slots, pins and shadow caches. */
uint64_t segment_size(uint64_t cache_size, uint32_t slot_count);

/* Makes a new segment the index of a disk of `disk_size` bytes below `memory`, for this process and
 * its children. */
void segment_make_disk_index(struct segment *segment, const struct segment *memory,
                             uint64_t disk_size);

/* What a cache of some size has room for. */
struct segment_limits {
    uint64_t pool_bytes; /* for entries and bodies */
    uint32_t history_buckets;
};
struct segment_limits segment_limits_for(uint64_t cache_size);

/* Allocates and formats the empty file `fd`, and maps it to serve. Returns 0 or an errno. */
int segment_create(struct segment *segment, int fd, uint64_t cache_size, uint32_t slot_count);

/* As segment_create(), with the slot count and hash seed of `other`, so that a key has the same
 * hash in both segments. */
int segment_create_beside(struct segment *segment, int fd, uint64_t cache_size,
                          const struct segment *other);

/* Maps an existing segment. Returns NULL, or why this program cannot read the store in `fd`. The
 * caller must ask segment_foreign_parts() before it reads a slot or another of the parts. */
const char *segment_map(struct segment *segment, int fd, enum segment_access access);

/* Zeroes the header's statistics and the table of registries, and restarts the shadow caches. No
 * other process may be writing to the segment. */
void segment_restart_measures(const struct segment *segment);

/* Unmaps the segment, and leaves its descriptor open. */
void segment_unmap(struct segment *segment);

uint64_t segment_hash(const struct segment *segment, struct bytes key);

/* Returns the largest object that memory stores when that limit is "auto". */
static inline uint64_t max_object_for(uint64_t cache_size)
{
    return cache_size / 8;
}

/* Returns the size of a disk's index if none is set. */
static inline uint64_t disk_index_size_for(uint64_t disk_size)
{
    uint64_t least = UINT64_C(4) << 20;
    uint64_t most = SIZE_MAX > UINT32_MAX ? UINT64_C(2) << 30 : CACHE_SIZE_MAX;
    return disk_size / 100 < least ? least : disk_size / 100 < most ? disk_size / 100 : most;
}

/* Returns how many slots this run has used. The result is in bounds even in a damaged segment. */
static inline uint32_t segment_slots_used(const struct segment *segment)
{
    uint32_t used = segment->header->daemon.slots_used;
    return used < segment->slot_count ? used : segment->slot_count;
}

/* Returns how many fetches from origins are under way. Only a node of a cluster counts them. */
static inline uint32_t segment_queue(const struct segment *segment)
{
    uint32_t queue = 0;
    for (uint32_t slot = 0; slot < segment_slots_used(segment); slot++)
        queue += segment->slots[slot].pid ? segment->slots[slot].queue : 0;
    return queue;
}
