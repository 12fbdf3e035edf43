/* Statistics on how a ranking's objects are hit and evicted. They are not journalled, since they
 * are only reported. */
#pragma once

#include "shm/policy/ranking.h"

enum {
    HIT_CLASSES = 3, /* objects hit 0, 1, and 2 or more times */
    DEPTH_BANDS = 20,
    GAP_BANDS = 124,
    JUMPS = 1024,
};

/* How long evicted objects stayed after their last use, summed in ticks and in requests. */
struct lingering {
    uint64_t objects, ticks, requests;
};

/* Where an object stood before its latest hit. Another object with the same index in `jumps` may
 * overwrite the record. */
struct jump {
    uint32_t request; /* the object's `used_request` after that hit */
    uint32_t from;
};

struct measures {
    struct lingering linger[HIT_CLASSES];
    uint64_t hits_by_depth[DEPTH_BANDS];
    /* The bytes of newcomers that had recently been evicted, or refused admission. */
    uint64_t returned_bytes;
    /* A histogram of the ticks between two uses of one object. Older gaps count for less. */
    uint32_t gaps[GAP_BANDS];
    uint32_t gap_count;
    struct jump jumps[JUMPS];
};

static inline unsigned hit_class(uint32_t hits)
{
    return hits < HIT_CLASSES ? hits : HIT_CLASSES - 1;
}

/* Call this before updating `rank`, which must still describe the previous use. */
void measures_record_hit(const struct ranking *ranking, const struct rank *rank, uint32_t position,
                         uint32_t now);
void measures_record_eviction(const struct ranking *ranking, const struct rank *rank, uint32_t now);

/* Halves the histogram of gaps, so that newer gaps count for more. */
void measures_fade(struct measures *measures);

/* Returns the idle time, in ticks, that 95% of recent gaps are shorter than. Returns 0 while there
 * are too few gaps to tell. */
uint32_t measures_cold_after(const struct measures *measures);
