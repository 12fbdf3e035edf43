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

/* Below the entry line is the probationary segment, and above it the protected one. */
static uint32_t jump_within_segment(const struct ranking *ranking, struct rank *rank,
                                    uint32_t position)
{
    uint32_t line = ranking_entry_line(ranking);
    if (rank->hits >= ranking->state->tuning.promote_after)
        return 0;
    return position < line ? position : line;
}

const struct policy policy_lru = {enter_on_top, jump_to_top};
const struct policy policy_lru_distance = {enter_at_distance, jump_to_top, .has_distance = true};
const struct policy policy_slru = {enter_at_distance, jump_within_segment, .has_distance = true};

/* Kushwah et al., IJEST vol. 3 no. 10, 2011. */
const struct policy policy_modified = {enter_at_distance, jump_halfway, .has_distance = true};
