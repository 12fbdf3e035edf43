/*
 * Small caches that run beside the real one on a sample of its keys, with their size scaled to
 * match (Waldspurger et al., "Cache Modeling and Optimization using Miniature Simulations", 2017).
 * They tune the adaptive policy, and say what other settings would achieve.
 *
 * They are not journalled. If a process dies while changing them, they start afresh.
 */
#pragma once

#include "shm/policy/model.h"

enum shadow_id {
    SHADOW_SIZE_WEIGHTS, /* no setting names these, so they are not shown */
    /* It has the real cache's settings, and so shows the error of sampling. */
    SHADOW_TWIN = SHADOW_SIZE_WEIGHTS + 4,
    SHADOW_DISTANCES,
    SHADOW_POLICIES = SHADOW_DISTANCES + 6,
    SHADOW_LRU = SHADOW_POLICIES,
    SHADOWS_THAT_TUNE,
    SHADOW_SIZES = SHADOW_POLICIES + 4,
    SHADOWS = SHADOW_SIZES + 3,
};

struct shadow_design {
    uint32_t policy, distance; /* beyond their ranges for those of the real cache */
    double size_factor;
    float size_weight; /* only of those that try one */
};
extern const struct shadow_design shadow_designs[SHADOWS];

struct totals {
    double requests, bytes;
};

struct shadows_state {
    uint32_t changing;
    struct sampling sampling;
    uint32_t optimise; /* that the weight of size was chosen for */
    uint32_t until_review;
    uint32_t twin_evicts;        /* it has been full */
    struct totals asked, missed; /* of the real cache */
    double sampled;
    struct totals misses[SHADOWS]; /* scaled up to the whole traffic */
    struct totals recent_misses[SHADOWS];
};

/* One process's view of them. */
struct shadows {
    struct shadows_state *state;
    unsigned running; /* SHADOWS, or SHADOWS_THAT_TUNE */
    struct model models[SHADOWS];
};

/* What one shadow says. */
struct what_if {
    uint32_t policy, distance;
    double size_factor;
    double hit_ratio, byte_hit_ratio; /* of the requests for objects that can be stored */
};

size_t shadows_size(void);

/* `block` has shadows_size() bytes, and is aligned to a cache line. */
void shadows_attach(struct shadows *shadows, void *block);

/* These take the real ranking, whose `shadows` is set. Sizes are in the unit of its objects'. */
void shadows_format(const struct ranking *real, double capacity, double likely_object_size);
void shadows_observe(const struct ranking *real, const struct rank *object, bool hit);

/* Takes up the real ranking's new tuning. */
void shadows_retune(const struct ranking *real);

/* These two only read. */
bool shadows_can_tell(const struct ranking *real);
struct what_if shadows_what_if(const struct ranking *real, enum shadow_id id);
