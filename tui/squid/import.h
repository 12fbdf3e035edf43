/* Turns a squid.conf into a cachectl.conf that allows no more. */
#pragma once

#include <stdbool.h>
#include <stdio.h>

/* Prints the configuration to `out`, and to `notes` each line that it does not follow in full.
 * Very many domains that have no file get one in `list_folder`, unless that is NULL.
 * Returns false, with nothing in `out` and the reason in `notes`, if there is nothing to import. */
bool squid_import(const char *path, const char *list_folder, FILE *out, FILE *notes);
