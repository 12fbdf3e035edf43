/* Keeps the segment's struct losses: the bytes that came from origins for a cause that a setting
 * could remove. `cachectl` bases its advice on them. */
#pragma once

#include "shm/stats/usage.h"

/* Adds counts that were collected from a worker. */
void losses_add(enum usage_kind kind, const char *name, const struct usage *usage);

/* Adds the bytes that were fetched again after an eviction, forgets the causes that a changed
 * setting has removed, and halves all totals once an hour. */
void losses_poll(void);
