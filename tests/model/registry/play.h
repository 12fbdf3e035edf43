/* Playing a scenario against real servers. */
#pragma once

#include "tests/model/registry/scenario.h"
#include "tests/model/runner.h"

/* A process can play only once, since the parts of the model keep their state in globals. */
void play(const struct scenario *scenario, struct verdict *verdict);
