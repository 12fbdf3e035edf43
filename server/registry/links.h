/* Makes an upstream's links lead through this gateway. */
#pragma once

#include "server/registry/registry_request.h"

/* Writes the replacement for `link`, which is in the reply to `request`. The link is relative to
 * `base`, or to the request's URL if `base` is NULL. Returns false, having written nothing, if the
 * link can stay as it is. */
bool link_rewrite(const struct request *request, const struct url *base, struct span link,
                  struct buffer *out);
/* Writes the field, with any link in it rewritten. */
void link_write_field(const struct request *request, const struct field *field, struct buffer *out);
