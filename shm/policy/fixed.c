/* The policies that depend on positions and hits alone. */
#include "shm/policy/ranking.h"

static uint32_t enter_on_top(const struct ranking *ranking, struct rank *rank)
{
    return 0;
}

static uint32_t enter_at_distance(const struct ranking *ranking, struct rank *rank)
{
    return ranking_entry_line(ranking);
}

static uint32_t jump_to_top(const struct ranking *ranking, struct rank *rank, uint32_t position)
{
    return 0;
}

static uint32_t jump_halfway(const struct ranking *ranking, struct rank *rank, uint32_t position)
{
    return rank->climbing ? position / 2 : 0;
}

/* For SLRU, the probationary segment lies below the entry line, and the protected segment above
 * it. */
static uint32_t jump_within_segment(const struct ranking *ranking, struct rank *rank,
                                    uint32_t position)
{
    uint32_t line = ranking_entry_line(ranking);
    if (rank->hits >= ranking->state->tuning.promote_after)
        return 0;
    return position < line ? position : line;
}

const struct policy policy_lru = {
    .position_of_newcomer = enter_on_top,
    .position_after_hit = jump_to_top,
};

const struct policy policy_lru_distance = {
    .position_of_newcomer = enter_at_distance,
    .position_after_hit = jump_to_top,
    .has_distance = true,
};

const struct policy policy_slru = {
    .position_of_newcomer = enter_at_distance,
    .position_after_hit = jump_within_segment,
    .has_distance = true,
};

/* Modified LRU-Distance (Kushwah et al., IJEST vol. 3 no. 10, 2011). */
const struct policy policy_modified = {
    .position_of_newcomer = enter_at_distance,
    .position_after_hit = jump_halfway,
    .has_distance = true,
};
