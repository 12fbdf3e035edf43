/* Which section an image is asked of. These are hooks of struct registry_kind. */
#pragma once

#include "server/registry/kinds/kind.h"

bool oci_route_unprefixed_path(const struct config *config, struct span path,
                               struct gateway_route *route);
bool oci_adjust_route(const struct config *config, struct gateway_route *route,
                      struct failure *failure);
void oci_write_plain_path(struct buffer *out, const struct registry *registry, struct span path);
/* Writes the name that clients know the upstream by. */
void oci_write_namespace(struct buffer *out, const struct registry *registry);
