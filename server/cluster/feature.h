/* The master's part in a cluster. */
#pragma once

#include "server/master/state.h"

/* Call it with each configuration, before that is put in force. */
bool cluster_open(const struct config *config, struct error *failure);

/* The body of the agent's process. Returns an exit status. */
int cluster_run_agent(void);
