/* The part of `cachectld -t` that is about the listening addresses. */
#pragma once

#include "server/config/config.h"
#include "server/instance/error.h"

/* Fails if an address is not this machine's, or if another program has it. A low port that this
 * process may not bind gets only a remark, since the service has a privilege that its user lacks.
 * `is_running` says whether a server of the configured name is running. */
bool ports_check(struct config *config, bool is_running, struct error *failure);
