/* Playing a scenario against real servers. */
#pragma once

#include "tests/model/scenario.h"

/* It lies in shared memory, since each play has a process of its own. */
struct verdict {
    size_t rounds, replies; /* that were played and judged */
    char fault[8192];       /* empty if every promise was kept */
};

void play(const struct scenario *scenario, struct verdict *verdict);
