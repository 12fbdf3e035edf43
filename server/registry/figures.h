/* Each registry's place in the segment. */
#pragma once

#include "server/request/reply.h"
#include "shm/registries.h"

struct registry_figures *figures_of(const struct registry *registry);
/* In the master: gives places to the configuration's registries, which keep them over reloads. */
void figures_assign(void);
void figures_count(const struct reply *reply);
