/* Making an upstream's links lead through this gateway. */
#pragma once

#include "server/registry/registry_request.h"

/* Writes what takes the place of `link`, which is in the reply to `request`. `base` is
 * what it is relative to, or NULL for the request's URL. Returns false, having written nothing, if
 * it will do as it is. */
bool link_rewrite(const struct request *request, const struct url *base, struct span link,
                  struct buffer *out);
/* Writes the field, with any link in it rewritten. */
void link_write_field(const struct request *request, const struct field *field, struct buffer *out);
