/* Turns a squid.conf into a cachectl.conf that allows no more. */
#pragma once

#include <stdbool.h>
#include <stdio.h>

/* Prints the configuration to `out`, and to `notes` each line that it does not follow in full.
 * Returns false, with nothing in `out` and the reason in `notes`, if there is nothing to import. */
bool squid_import(const char *path, FILE *out, FILE *notes);
