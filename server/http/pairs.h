/* Fields of our own, of the form "name=value, name=value". A reader skips names that it does not
 * know, so that later versions can add some. */
#pragma once

#include "server/http/span.h"

/* Empty if there is none. */
struct span pairs_value(struct span list, const char *name);

/* 0 if there is none, or it is no number. */
uint64_t pairs_number(struct span list, const char *name);

/* The index of its value in `choices`; `count` if it is not there. */
unsigned pairs_choice(struct span list, const char *name, const char *const *choices,
                      unsigned count);
