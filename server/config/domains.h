/* A block list or an allow list. The master reads it, and the workers share its pages. */
#pragma once

#include "server/config/config.h"

struct domains;

/* Returns NULL with `config->error` set. The configuration owns the result. */
const struct domains *domains_load(struct config *config, const char *path, const char *place);

/* Is the host listed, or any domain above it? */
bool domains_cover(const struct domains *domains, const struct authority *authority);
