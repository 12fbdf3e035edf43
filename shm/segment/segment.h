/* The named shared memory of one instance: finding it, making it, and mapping it. */
#pragma once

#include "shm/policy/shadows.h"
#include "shm/segment/layout.h"

#define SHM_FOLDER "/dev/shm"
#define CACHE_SIZE_MIN (UINT64_C(256) << 10)
/* A 32-bit process has 3G of addresses for everything. */
#define CACHE_SIZE_MAX (SIZE_MAX > UINT32_MAX ? UINT64_C(128) << 30 : UINT64_C(3) << 29)

enum {
    INSTANCE_NAME_MAX = 64,
    INSTANCE_PATH_SIZE = 108, /* what a Unix socket address holds */
};

/* One process's view of the segment. It points into itself, so it cannot be moved. */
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
    bool is_disk_index;           /* then only the disk writer evicts and frees */
    const struct segment *memory; /* of a disk's index: the one that knows the grantors of leases */
    struct pool pool;
    struct ranking ranking;
    struct shadows shadows;
};

enum segment_access {
    SEGMENT_WATCH, /* read only */
    SEGMENT_COPY,  /* writes stay in this process */
    SEGMENT_SERVE,
};

/* Letters, digits, '-', '_' and '.', up to INSTANCE_NAME_MAX of them. */
bool instance_name_is_valid(const char *name);

/* Where the segment appears as a file, with `suffix` added. The control socket lies beside it. */
void instance_path(char path[static INSTANCE_PATH_SIZE], const char *name, const char *suffix);
#define CONTROL_SUFFIX ":control"

/* The name of the segment that is the index of an instance's disk. */
void disk_index_name(char name[static INSTANCE_PATH_SIZE], const char *instance);

/* As shm_open(3), closed to other users. */
int segment_open(const char *name, int flags);
int segment_unlink(const char *name);

bool segment_has_name(int fd, const char *name);

/* If nothing has the name, makes it lead to `fd` for as long as this process lives. */
bool segment_restore_name(int fd, const char *name);

/* Marks the segment as served for as long as any copy of `fd` is open. False if it already is. */
bool segment_own(int fd);
bool segment_is_owned(int fd);

/* The whole size of a segment: the cache, and the header and slots on top. */
uint64_t segment_size(uint64_t cache_size, uint32_t slot_count);

/* Allocates and formats the empty file `fd`, and maps it to serve. Returns 0 or an errno. */
int segment_create(struct segment *segment, int fd, uint64_t cache_size, uint32_t slot_count);

/* The same, with the slots of `other`, and the same hash for each key. */
int segment_create_beside(struct segment *segment, int fd, uint64_t cache_size,
                          const struct segment *other);

/* Maps an existing segment. Returns NULL, or why this program cannot read the store in `fd`. The
 * caller must ask segment_foreign_parts() before it reads a slot or another of the parts. */
const char *segment_map(struct segment *segment, int fd, enum segment_access access);

/* Clears all that is measured for those who watch. Nobody else uses the segment. */
void segment_restart_measures(const struct segment *segment);

/* Leaves the descriptor open. */
void segment_unmap(struct segment *segment);

uint64_t segment_hash(const struct segment *segment, struct bytes key);

/* What "auto" means for the largest object in memory. */
static inline uint64_t max_object_for(uint64_t cache_size)
{
    return cache_size / 8;
}

/* How many slots have ever been in use. */
static inline uint32_t segment_slots_used(const struct segment *segment)
{
    uint32_t used = segment->header->daemon.slots_used;
    return used < segment->slot_count ? used : segment->slot_count;
}

/* How many fetches from origins a node of a cluster has under way. */
static inline uint32_t segment_queue(const struct segment *segment)
{
    uint32_t queue = 0;
    for (uint32_t slot = 0; slot < segment_slots_used(segment); slot++)
        queue += segment->slots[slot].pid ? segment->slots[slot].queue : 0;
    return queue;
}
