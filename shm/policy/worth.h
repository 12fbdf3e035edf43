/*
 * A stack in order of worth, aged as in GreedyDual (Young, 1994). An object's mark is the clock at
 * its last use plus its worth, and the clock rises to the mark of each victim. Objects placed by an
 * earlier policy have marks no higher than the clock, and so stay below all others in their old
 * order.
 */
#pragma once

#include "shm/policy/ranking.h"

/* Marks are whole numbers, so `worth` is in a unit that makes its fraction of no account. */
void worth_set_priority(const struct ranking *ranking, struct rank *rank, float worth);

/* Where its mark belongs: above all that are no higher. */
uint32_t worth_position(const struct ranking *ranking, const struct rank *rank);

/* Counts one more use, up to `most`. */
static inline uint8_t worth_add_use(uint8_t uses, uint8_t most)
{
    return uses < most ? uses + 1 : most;
}

void worth_record_eviction(const struct ranking *ranking, const struct rank *rank);
