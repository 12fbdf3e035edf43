/* A file for domains that squid.conf lists itself, where they are too many for the new file. */
#pragma once

#include "tui/squid/scratch.h"

/* Writes the domains to a file in `folder`, which is named after `name` and its content. Never
 * overwrites a file. Returns its absolute path, or NULL if it cannot be written. */
const char *list_file_write(const char *folder, const char *name, struct strings domains);
