/* Runs of rounds that chance alone would seldom put in the order in which they find faults. */
#pragma once

#include "tests/model/scenario.h"
#include "tests/support/random.h"

/* Writes some over the scenario's random rounds. */
void sequences_add(struct scenario *scenario, struct random *random);
