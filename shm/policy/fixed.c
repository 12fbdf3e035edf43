/* The policies that depend on positions alone. */
#include "shm/ranking.h"

static uint32_t enter_on_top(const struct ranking *ranking, struct rank *rank)
{
    return 0;
}

static uint32_t enter_at_distance(const struct ranking *ranking, struct rank *rank)
{
    return position_at_distance(stack_count(&ranking->stack), ranking_distance(ranking));
}

static uint32_t jump_to_top(const struct ranking *ranking, struct rank *rank, uint32_t position)
{
    return 0;
}

static uint32_t jump_halfway(const struct ranking *ranking, struct rank *rank, uint32_t position)
{
    return rank->climbing ? position / 2 : 0;
}

const struct policy policy_lru = {
    .position_of_newcomer = enter_on_top,
    .position_after_hit = jump_to_top,
};

const struct policy policy_lru_distance = {
    .position_of_newcomer = enter_at_distance,
    .position_after_hit = jump_to_top,
};

/* Kushwah et al., IJEST vol. 3 no. 10, 2011. */
const struct policy policy_modified = {
    .position_of_newcomer = enter_at_distance,
    .position_after_hit = jump_halfway,
};
