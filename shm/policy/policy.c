#include "shm/policy/policy.h"

#include <assert.h>

const char *const policy_names[POLICY_COUNT + 1] = {
    [POLICY_MODIFIED] = "modified",
    [POLICY_LRU_DISTANCE] = "lru-distance",
    [POLICY_LRU] = "lru",
};

const struct policy *policy_get(uint32_t id)
{
    static const struct policy *const policies[POLICY_COUNT] = {
        [POLICY_MODIFIED] = &policy_modified,
        [POLICY_LRU_DISTANCE] = &policy_lru_distance,
        [POLICY_LRU] = &policy_lru,
    };
    assert(id < POLICY_COUNT);
    return policies[id];
}
