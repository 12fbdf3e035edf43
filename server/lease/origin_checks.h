/* Revalidating leased objects with their origin, to find changes that nobody has announced. */
#pragma once

#include "server/lease/table.h"

/* Starts the checks that are due, as many as `check_rate` allows for a further `elapsed_ms`. */
void checks_start_due(struct lease_table *table, int64_t elapsed_ms);
