/* What a ranking records of how objects are used and how they leave. None of it is journalled. */
#pragma once

#include "shm/policy/ranking.h"

enum {
    HIT_CLASSES = 3, /* objects hit 0, 1, and 2 or more times */
    DEPTH_BANDS = 20,
    GAP_BANDS = 124,
    JUMPS = 1024,
};

/* Sums over evicted objects, from the last use of each to its eviction. */
struct lingering {
    uint64_t objects, ticks, requests;
};

/* Where an object stood before its latest hit. A later jump of another may overwrite it. */
struct jump {
    uint32_t request; /* the object's `used_request` after that hit */
    uint32_t from;
};

struct measures {
    struct lingering linger[HIT_CLASSES];
    uint64_t hits_by_depth[DEPTH_BANDS];
    uint64_t returned_bytes;  /* of newcomers that had been evicted, or refused room, lately */
    uint32_t gaps[GAP_BANDS]; /* between uses of one object, in ticks; older ones fade */
    uint32_t gap_count;
    struct jump jumps[JUMPS];
};

static inline unsigned hit_class(uint32_t hits)
{
    return hits < HIT_CLASSES ? hits : HIT_CLASSES - 1;
}

/* Called before the rank is brought up to date. */
void measures_record_hit(const struct ranking *ranking, const struct rank *rank, uint32_t position,
                         uint32_t now);
void measures_record_eviction(const struct ranking *ranking, const struct rank *rank, uint32_t now);

/* Makes older gaps count for half. */
void measures_fade(struct measures *measures);

/* The idle time, in ticks, that 95% of recent gaps are shorter than. 0 while there are too few. */
uint32_t measures_cold_after(const struct measures *measures);
