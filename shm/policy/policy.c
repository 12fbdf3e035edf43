/* The table of policies and their names. */
#include "shm/policy/policy.h"

#include "shm/base/assertion.h"

const char *const policy_names[POLICY_COUNT + 1] = {
    [POLICY_ADAPTIVE] = "adaptive",
    [POLICY_MODIFIED] = "modified",
    [POLICY_LRU_DISTANCE] = "lru-distance",
    [POLICY_SLRU] = "slru",
    [POLICY_LRU] = "lru",
    [POLICY_GDSP] = "gdsp",
};

const struct policy *policy_get(uint32_t id)
{
    static const struct policy *const policies[POLICY_COUNT] = {
        [POLICY_ADAPTIVE] = &policy_adaptive,
        [POLICY_MODIFIED] = &policy_modified,
        [POLICY_LRU_DISTANCE] = &policy_lru_distance,
        [POLICY_SLRU] = &policy_slru,
        [POLICY_LRU] = &policy_lru,
        [POLICY_GDSP] = &policy_gdsp,
    };
    ASSERT(id < POLICY_COUNT);
    return policies[id];
}
