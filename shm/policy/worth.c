#include "shm/policy/worth.h"

void worth_set_mark(const struct ranking *ranking, struct rank *rank, float worth)
{
    struct ranking_state *state = ranking->state;
    rank->mark = state->clock + 1 + (uint64_t)worth;
    if (rank->mark > state->highest_mark)
        state->highest_mark = rank->mark;
}

static bool is_worth_more(const void *item, const void *other)
{
    return ((const struct rank *)item)->mark > ((const struct rank *)other)->mark;
}

uint32_t worth_position(const struct ranking *ranking, const struct rank *rank)
{
    return stack_search(&ranking->stack, is_worth_more, rank);
}

void worth_record_eviction(const struct ranking *ranking, const struct rank *rank)
{
    if (rank->mark > ranking->state->clock)
        ranking->state->clock = rank->mark;
    history_remember(ranking, rank->hash, rank->uses);
}
