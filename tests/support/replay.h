/* Reads what `cachectl replay --json` has printed. */
#pragma once

#include "tests/support/process.h"

/* Returns a number of the policy at `index`. */
long long replay_figure(struct outcome_of_run run, size_t index, const char *key);
