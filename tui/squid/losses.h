/* Compares what the new file allows with what Squid may have, whichever lines led to it. */
#pragma once

#include "tui/squid/policy.h"

/* Returns a warning, with the lines that cause it, for each whole class of requests that the new
 * file refuses. Adds a note to a line that refuses more than it did and has no note yet. The
 * policy's blocks must have been written. */
struct strings losses_find(const struct squid_access *access, const struct policy *policy);
