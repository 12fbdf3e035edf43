/* Checks the [registry] sections, and fills in each kind's default servers. */
#pragma once

#include "server/config/config.h"

extern const char *const registry_kind_names[];

/* Fills in `config->registries`. Returns false with `config->error` set. */
bool registries_check(struct config *config);
/* Finds a registry by name, ignoring case. Returns NULL if there is none. */
const struct registry *registry_named(const struct config *config, struct span name);

/* Every object of a registry has a tag that is this prefix followed by the registry's name. */
#define REGISTRY_TAG "cachectl-registry-"
