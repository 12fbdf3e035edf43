/*
 * Keeps a stack in order of worth, aged as in GreedyDual (Young, 1994).
 *
 * An object's priority is the clock at its last use plus its worth, and the clock rises to the
 * priority of each victim. Objects placed by an earlier policy have priorities no higher than the
 * clock, and so stay below all others in their old order.
 */
#pragma once

#include "shm/policy/ranking.h"

/* Sets the object's priority from its worth. Priorities are integers, so `worth` must be scaled up
 * until its fraction does not matter. */
void worth_set_priority(const struct ranking *ranking, struct rank *rank, float worth);

/* Returns the position that the object's priority calls for: above all objects whose priority is no
 * higher. */
uint32_t worth_position(const struct ranking *ranking, const struct rank *rank);

/* Counts one more use, up to `most`. */
static inline uint8_t worth_add_use(uint8_t uses, uint8_t most)
{
    return uses < most ? uses + 1 : most;
}

/* Advances the clock to the victim's priority, and adds the victim to the history. */
void worth_record_eviction(const struct ranking *ranking, const struct rank *rank);
