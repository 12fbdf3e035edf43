/* Chooses the adaptive policy's distance, and how much size counts, by the shadows' recent misses.
 */
#pragma once

#include "shm/policy/ranking.h"

/* What `optimise` starts with, before the shadows can tell. */
float tuner_first_size_weight(const struct ranking *real);

/* The distance that was chosen last, whether or not the operator has overridden it. */
uint32_t tuner_distance(const struct ranking *real);

void tuner_choose(const struct ranking *real);
