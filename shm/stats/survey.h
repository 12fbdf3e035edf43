/* How long the stored objects have been idle, from an even sample of the stack. */
#pragma once

#include "shm/policy/measures.h"

enum {
    SURVEY_SAMPLE = 4000, /* a stack of no more is surveyed whole */
    IDLE_BANDS = 12,
    STRIP_BANDS = 200,
};

struct amount {
    uint64_t objects, bytes;
};

/* All counts are of the sample. */
struct survey {
    uint32_t cold_after; /* in ticks; 0 while there have been too few hits to tell */
    uint32_t is_full;    /* until then, an idle object keeps nothing out, and none counts as cold */
    struct amount all, cold[HIT_CLASSES];
    uint32_t by_depth_and_idle[DEPTH_BANDS][IDLE_BANDS];
    uint32_t strip[STRIP_BANDS]; /* the geometric mean of idle ticks at each depth */
};

struct amount survey_cold(const struct survey *survey);

/* In ticks. */
uint64_t idle_band_start(unsigned band);
