/* Finds out whether a server would start, without starting it or creating anything. */
#pragma once

#include "server/config/config.h"
#include "server/instance/error.h"

/* Runs the checks of `cachectld -t`. May add to the remarks of `config`. */
bool preflight(struct config *config, struct error *failure);

/* Is a server named `name` running, as any user? */
bool instance_find_running(const char *name);
