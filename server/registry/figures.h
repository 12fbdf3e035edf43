/* Each registry's counters, which are kept in the segment for the console to show. */
#pragma once

#include "server/request/reply.h"
#include "shm/features/registries.h"
#include "shm/stats/usage.h"

struct registry_figures *figures_of(const struct registry *registry);
/* In the master: gives each configured registry its counters, which it keeps over reloads. */
void figures_assign(void);
/* The `end` hook. It counts a reply that has been sent. */
void figures_count(const struct reply *reply);
/* The `count_mirrored` hook. */
void figures_count_bytes(const char *name, const struct usage *usage);

/* Counts and logs that an outage has made an index offer less than it lists. `offer` says what. */
void figures_count_trimming(const struct request *request, const char *offer);
