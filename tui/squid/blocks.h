/* The part of the new file that refuses URLs. */
#pragma once

#include "tui/squid/policy.h"
#include "tui/squid/state.h"

/* Sets the policy's `blocks`. Shuts all clients out of `policy` if a limit cannot be written.
 * `first` is the first http_access line, for notes that belong to no other. */
void blocks_write(struct import *import, struct policy *policy, struct squid_line *first);
