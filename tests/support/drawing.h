/* Comparing a state machine with its drawing in cachectl-internals(7). */
#pragma once

#include "server/request/machine.h"

/* Fails unless the drawing under `heading` has an arrow for each of the machine's moves, and no
 * other. */
void assert_machine_is_as_drawn(const struct machine *machine, const char *heading);
