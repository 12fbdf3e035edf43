/* Finding out whether a server would start, without starting it or creating anything. */
#pragma once

#include "server/config/config.h"
#include "server/instance/error.h"
#include "server/master/sockets.h"

bool preflight(struct config *config, struct error *failure);

/* Is a server of that name running, and as which user? */
enum running instance_find_running(const char *name);
