/* Finds out whether a server would start, without starting it or creating anything. */
#pragma once

#include "server/config/config.h"
#include "server/instance/error.h"
#include "server/master/sockets.h"

/* Runs the checks of `cachectld -t`. May add to the remarks of `config`. */
bool preflight(struct config *config, struct error *failure);

/* Returns whether a server named `name` is running, and whether as the user of this process. */
enum running instance_find_running(const char *name);
