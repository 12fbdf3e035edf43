/* Playing a scenario against real servers. */
#pragma once

#include "tests/model/runner.h"
#include "tests/model/scenario.h"

void play(const struct scenario *scenario, struct verdict *verdict);
