/*
 * Greedy-Dual-Size-Popularity (Jin and Bestavros, 2000). An object's mark is its H, the clock is L,
 * and the stack is kept in order of H, so that the least is at the bottom. Objects placed by an
 * earlier policy have marks no higher than L, and so stay below all others in their old order.
 */
#include "shm/policy/ranking.h"

#define UNIT_WORTH 0x1p30F /* marks are whole numbers, and cost / size is a fraction */

static bool is_worth_more(const void *item, const void *other)
{
    return ((const struct rank *)item)->mark > ((const struct rank *)other)->mark;
}

static uint32_t position_by_worth(const struct ranking *ranking, struct rank *rank)
{
    struct ranking_state *state = ranking->state;
    float worth = UNIT_WORTH * (float)rank->uses * (float)rank->cost / rank->size;
    rank->mark = state->clock + 1 + (uint64_t)worth;
    if (rank->mark > state->highest_mark)
        state->highest_mark = rank->mark;
    return stack_search(&ranking->stack, is_worth_more, rank);
}

static uint32_t position_of_newcomer(const struct ranking *ranking, struct rank *rank)
{
    struct memory memory;
    if (history_recall(ranking, rank->hash, &memory))
        rank->uses = memory.uses < UINT8_MAX ? memory.uses + 1 : UINT8_MAX;
    return position_by_worth(ranking, rank);
}

static uint32_t position_after_hit(const struct ranking *ranking, struct rank *rank,
                                   uint32_t position)
{
    if (rank->uses < UINT8_MAX)
        rank->uses++;
    return position_by_worth(ranking, rank);
}

static void note_eviction(const struct ranking *ranking, const struct rank *rank)
{
    if (rank->mark > ranking->state->clock)
        ranking->state->clock = rank->mark;
    history_remember(ranking, rank);
}

const struct policy policy_gdsp = {position_of_newcomer, position_after_hit, note_eviction};
