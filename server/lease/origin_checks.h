/* Revalidating leased objects with their origin, to find changes that nobody has announced. */
#pragma once

#include "server/lease/table.h"

/* Starts as many as `elapsed_ms` more of the rate allows. */
void checks_start_due(struct lease_table *table, int64_t elapsed_ms);
