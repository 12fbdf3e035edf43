/* The head under which a registry's object is stored. It has the feature's own lifetime, purge tags
 * and registry_meta, and nothing that is about the client who fetched the object. */
#pragma once

#include "server/registry/auth/registry_meta.h"
#include "server/registry/kinds/target.h"

struct stored_head_params {
    const struct head *reply; /* the upstream's, or a head that is stored already */
    const struct url *url;
    const struct target *target;
    const struct registry_meta *meta;
    bool varies_by_accept;
    bool is_only_relayed; /* the core will make no new entry of this reply */
};

void stored_head_write(struct buffer *out, const struct stored_head_params *params);
