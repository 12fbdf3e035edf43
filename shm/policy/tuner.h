/* Chooses the adaptive policy's distance and size weight from the recent misses of the shadow
 * caches. */
#pragma once

#include "shm/policy/ranking.h"

/* A shadow replaces the choice in force only if its score is below this share of that choice's
 * score. */
#define TUNER_MARGIN 0.98

/* Returns the size weight that the `optimise` setting starts with, before the shadows have chosen
 * one. */
float tuner_first_size_weight(const struct ranking *real);

/* Returns the distance that was chosen last, whether or not the operator has overridden it. */
uint32_t tuner_distance(const struct ranking *real);

/* Sets the real ranking's tuned distance and size weight to those of the best shadows. */
void tuner_choose(const struct ranking *real);
