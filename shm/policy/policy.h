/* A policy says where in the stack a newcomer and a hit go. Victims always leave from the bottom.
 */
#pragma once

#include <stdbool.h>
#include <stdint.h>

struct rank;
struct ranking;

/* Both functions see the stack without the object, and return the index to insert it at. */
struct policy {
    uint32_t (*position_of_newcomer)(const struct ranking *ranking, struct rank *rank);
    uint32_t (*position_after_hit)(const struct ranking *ranking, struct rank *rank,
                                   uint32_t position);
};

enum policy_id {
    POLICY_MODIFIED,
    POLICY_LRU_DISTANCE,
    POLICY_LRU,
    POLICY_COUNT,
};

/* By id, with NULL at the end. */
extern const char *const policy_names[POLICY_COUNT + 1];

extern const struct policy policy_modified, policy_lru_distance, policy_lru;

const struct policy *policy_get(uint32_t id);
