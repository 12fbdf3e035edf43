/* The [registry] sections, and each kind's public servers. */
#pragma once

#include "server/config/config.h"

extern const char *const registry_kind_names[];

/* Fills in `config->registries`. Returns false with `config->error` set. */
bool registries_check(struct config *config);
/* In either case. NULL if there is none. */
const struct registry *registry_named(const struct config *config, struct span name);

/* With its name, the tag that all of a registry's objects have. */
#define REGISTRY_TAG "cachectl-registry-"
