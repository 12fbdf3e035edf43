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

/* Returns an empty set, which the configuration owns. */
struct domains *domains_create(struct config *config);

/* The entries of a [list] are literal: only one with a leading dot covers the names beneath it.
 * `entry` has passed list_entry_is_valid(). Returns NULL, or why no more can be added. */
const char *domains_add_literal(struct domains *domains, const char *entry);
bool domains_match_literal(const struct domains *domains, const struct authority *authority);

/* A hash of the entries, whatever their order. */
uint64_t domains_digest(const struct domains *domains);
