/* A block list or an allow list. The master reads it, and the workers share its pages. */
#pragma once

#include "server/config/config.h"

struct domains;

/* `path` is a setting of [access]. Returns NULL with `config->error` set. The configuration owns
 * the result. */
const struct domains *domains_load(struct config *config, const char *const *path);

/* Is the host listed, or any domain above it, or for an address any network that holds it? */
bool domains_cover(const struct domains *domains, const struct authority *authority);
bool domains_cover_address(const struct domains *domains, const struct in6_addr *address);
