/*
 * The interface of a replacement policy. A policy says where in the stack a newcomer and a hit go.
 * Victims always leave from the bottom.
 */
#pragma once

#include <stdbool.h>
#include <stdint.h>

struct rank;
struct ranking;

struct policy {
    /* The first three functions are called while the object is out of the stack. The first two
     * return the position to insert it at. */
    uint32_t (*position_of_newcomer)(const struct ranking *ranking, struct rank *rank);
    uint32_t (*position_after_hit)(const struct ranking *ranking, struct rank *rank,
                                   uint32_t position);
    void (*record_eviction)(const struct ranking *ranking,
                            const struct rank *rank); /* may be NULL */
    bool has_distance;                                /* the policy uses the `distance` setting */

    /* Tells whether a hit should move the object, which is still in the stack. NULL means
     * always. */
    bool (*hit_counts)(const struct ranking *ranking, const struct rank *rank);
    /* Tells whether others may be evicted for a large newcomer. NULL means always. */
    bool (*may_displace)(const struct ranking *ranking, const struct rank *rank, double capacity);
};

enum policy_id {
    POLICY_ADAPTIVE,
    POLICY_MODIFIED,
    POLICY_LRU_DISTANCE,
    POLICY_SLRU,
    POLICY_LRU,
    POLICY_GDSP,
    POLICY_COUNT,
};

enum {
    /* The adaptive policy's distance, in millionths, until the shadow caches have chosen one. */
    ADAPTIVE_FIRST_DISTANCE = 30000,
    /* An object is large if it takes more than one part in this many of the cache. */
    LARGE_OBJECT_PARTS = 32,
    PROMOTE_AFTER_DEFAULT = 2,
    PROMOTE_AFTER_MAX = 100,
};

/* The names are indexed by enum policy_id, and end with NULL. */
extern const char *const policy_names[POLICY_COUNT + 1];

extern const struct policy policy_adaptive, policy_modified, policy_lru_distance, policy_slru,
    policy_lru, policy_gdsp;

const struct policy *policy_get(uint32_t id);
