/* Greedy-Dual-Size-Popularity (Jin and Bestavros, 2000). An object's priority is the paper's H, and
 * the ranking's clock is the paper's L. */
#include "shm/policy/worth.h"

#define UNIT_WORTH 0x1p30F

static uint32_t position_by_worth(const struct ranking *ranking, struct rank *rank)
{
    worth_set_priority(ranking, rank,
                       UNIT_WORTH * (float)rank->uses * (float)rank->cost / rank->size);
    return worth_position(ranking, rank);
}

static uint32_t position_of_newcomer(const struct ranking *ranking, struct rank *rank)
{
    rank->uses = worth_add_use(history_recall(ranking, rank->hash), UINT8_MAX);
    return position_by_worth(ranking, rank);
}

static uint32_t position_after_hit(const struct ranking *ranking, struct rank *rank,
                                   uint32_t position)
{
    rank->uses = worth_add_use(rank->uses, UINT8_MAX);
    return position_by_worth(ranking, rank);
}

const struct policy policy_gdsp = {
    .position_of_newcomer = position_of_newcomer,
    .position_after_hit = position_after_hit,
    .record_eviction = worth_record_eviction,
};
