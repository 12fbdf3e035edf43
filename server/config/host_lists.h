/* The [list] sections: sets of hosts that rules refer to by name. */
#pragma once

#include "server/config/config.h"

/* Loads every list, and binds the rules' conditions to them. Returns false with `config->error`
 * set on failure. */
bool host_lists_load(struct config *config);

/* Does the host meet all the conditions? Their lists must have been loaded. */
bool list_conditions_hold(const struct list_conditions *conditions, const struct authority *host);

/* Mixes the conditions, and the entries of their lists, into `digest`. No conditions leave it
 * unchanged. */
uint64_t list_conditions_digest(const struct list_conditions *conditions, uint64_t digest);
