/* Computes priorities, and the positions that they call for. */
#include "shm/policy/worth.h"

void worth_set_priority(const struct ranking *ranking, struct rank *rank, float worth)
{
    struct ranking_state *state = ranking->state;
    rank->priority = state->clock + 1 + (uint64_t)worth;
    if (rank->priority > state->highest_priority)
        state->highest_priority = rank->priority;
}

static bool has_higher_priority(const void *item, const void *other)
{
    return ((const struct rank *)item)->priority > ((const struct rank *)other)->priority;
}

uint32_t worth_position(const struct ranking *ranking, const struct rank *rank)
{
    return stack_search(&ranking->stack, has_higher_priority, rank);
}

void worth_record_eviction(const struct ranking *ranking, const struct rank *rank)
{
    if (rank->priority > ranking->state->clock)
        ranking->state->clock = rank->priority;
    history_remember(ranking, rank->hash, rank->uses);
}
