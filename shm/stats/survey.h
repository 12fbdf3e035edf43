/* How long the stored objects have been idle, from an even sample of the stack. */
#pragma once

#include "shm/policy/measures.h"

enum {
    SURVEY_SAMPLE = 4000, /* a stack of up to this many objects is surveyed whole */
    IDLE_BANDS = 12,
    STRIP_BANDS = 200,
};

struct amount {
    uint64_t objects, bytes;
};

/* All counts are of the sample, not of the whole stack. */
struct survey {
    /* The idle ticks that make an object cold; 0 while hits are too few to tell. */
    uint32_t cold_after;
    /* No object counts as cold until the cache is full, since it keeps no other out. */
    uint32_t is_full;
    struct amount all, cold[HIT_CLASSES];
    uint32_t by_depth_and_idle[DEPTH_BANDS][IDLE_BANDS];
    uint32_t strip[STRIP_BANDS]; /* the geometric mean of idle ticks at each depth */
};

/* Returns the sum of the cold objects over all hit classes. */
struct amount survey_cold(const struct survey *survey);

/* Returns the shortest idle time in `band`, in ticks. */
uint64_t idle_band_start(unsigned band);
