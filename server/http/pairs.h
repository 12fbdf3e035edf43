/* Reads cachectl's own fields, which have the form "name=value, name=value". Unknown names are
 * skipped, so that later versions can add some. */
#pragma once

#include "server/http/span.h"

/* Returns an empty span if `name` is missing. */
struct span pairs_value(struct span list, const char *name);

/* Returns 0 if `name` is missing or its value is not a number. */
uint64_t pairs_number(struct span list, const char *name);

/* Returns the index of the value of `name` in `choices`, or `count` if it is not there. */
unsigned pairs_choice(struct span list, const char *name, const char *const *choices,
                      unsigned count);
