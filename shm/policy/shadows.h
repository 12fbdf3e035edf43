/*
 * Small caches that run beside the real one on a sample of its keys, with their size scaled to
 * match (Waldspurger et al., "Cache Modeling and Optimization using Miniature Simulations", 2017).
 * They tune the adaptive policy, and say what other settings would achieve.
 *
 * They are not journalled. If a process dies while changing them, they are reset.
 */
#pragma once

#include "shm/policy/model.h"

/* The shadows come in groups that each vary one setting. A plural names the first of a group. */
enum shadow_id {
    SHADOW_SIZE_WEIGHTS, /* no setting names the size weight, so these are not reported */
    /* The twin has the real cache's settings, and so shows the error of sampling. */
    SHADOW_TWIN = SHADOW_SIZE_WEIGHTS + 4,
    SHADOW_DISTANCES,
    SHADOW_POLICIES = SHADOW_DISTANCES + 6,
    SHADOW_LRU = SHADOW_POLICIES,
    SHADOWS_THAT_TUNE, /* the tuner needs only the shadows before this one */
    SHADOW_SIZES = SHADOW_POLICIES + 4,
    SHADOWS = SHADOW_SIZES + 3,
};

struct shadow_design {
    /* A value beyond the range of either field means the real cache's setting. */
    uint32_t policy, distance;
    double size_factor;
    float size_weight; /* used only by the group SHADOW_SIZE_WEIGHTS */
};
extern const struct shadow_design shadow_designs[SHADOWS];

/* The bytes are those of bodies. */
struct totals {
    double requests, bytes;
};

struct shadows_state {
    uint32_t changing; /* set during a change, so it stays set if the process dies */
    struct sampling sampling;
    uint32_t optimise;             /* the setting that the size weight was chosen for */
    uint32_t until_review;         /* the twin's misses left until the tuner runs again */
    uint32_t twin_evicts;          /* the twin has been full */
    struct totals asked, missed;   /* the real cache's requests and misses */
    double sampled;                /* how many requests were in the sample */
    struct totals misses[SHADOWS]; /* scaled up to the whole traffic */
    struct totals recent_misses[SHADOWS];
};

/* One process's view of the shadow caches. */
struct shadows {
    struct shadows_state *state;
    unsigned running; /* SHADOWS, or SHADOWS_THAT_TUNE */
    struct model models[SHADOWS];

    /* The real ranking calls these for each request, and after a change of its tuning. They are
     * callbacks because the shadows are built from rankings, and so depend on ranking.c. */
    void (*on_request)(const struct ranking *real, const struct rank *object, bool hit);
    void (*on_retune)(const struct ranking *real);
};

/* The hit ratios that one shadow predicts for the real cache, under the shadow's settings. */
struct what_if {
    uint32_t policy, distance;
    double size_factor;
    double hit_ratio, byte_hit_ratio; /* of the requests for objects that can be stored */
};

size_t shadows_size(void);

/* Makes a view of `block`, which has shadows_size() bytes and is aligned to a cache line. */
void shadows_attach(struct shadows *shadows, void *block, enum ranking_tier tier);

/* The functions below take the real ranking, whose `shadows` must be set. Sizes are in the same
 * unit as the sizes of its objects. */
void shadows_format(const struct ranking *real, double capacity, double likely_object_size);

/* Tells the shadows how much the real cache holds when it is full. That is less than its size if
 * its index fills first. */
void shadows_set_capacity(const struct ranking *real, double capacity);

/* Adds requests that another tier has dealt with, and whose outcome no setting here would change.
 */
void shadows_count_unranked(const struct ranking *real, struct totals hits, struct totals misses);

/* Forgets the requests so far, and keeps the objects that they have brought into the shadows. */
void shadows_forget_requests(const struct ranking *real);

/* These two only read, and need no semaphore. The estimates mean little until the first returns
 * true. */
bool shadows_have_estimates(const struct ranking *real);
struct what_if shadows_what_if(const struct ranking *real, enum shadow_id id);
