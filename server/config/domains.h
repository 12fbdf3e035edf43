/* A block list or an allow list of domains, addresses and networks. The master loads it, and the
 * workers share its pages. */
#pragma once

#include "server/config/config.h"

struct domains;

/* `path` points to the blocklist or allowlist setting of `config`. Returns NULL with
 * `config->error` set on failure. The configuration owns the result. */
const struct domains *domains_load(struct config *config, const char *const *path);

/* Does the list cover the host, by its name, a parent domain or a network that contains its
 * address? Exceptions apply as enum listing describes. */
bool domains_cover(const struct domains *domains, const struct authority *authority);
bool domains_cover_address(const struct domains *domains, const struct in6_addr *address);
