/*
 * A grant records that the upstream has let one login have one stored body. A grant gives access
 * only in an outage; at other times the upstream is asked at each use, and a grant only helps to
 * choose the copy to ask about and the evidence that will do. A restart forgets all grants.
 */
#pragma once

#include "server/registry/kinds/kind.h"

/* Whom a grant is for: one login at one registry, within one package. */
struct grantee {
    const struct registry *registry;
    uint64_t login_id;
    struct span package;
};

/* Records that the upstream has accepted a request for this body that was sent at `asked_ns`. */
void grant_add(const struct grantee *grantee, uint64_t body_id, int64_t asked_ns);
/* Ends a grant because of the answer to a request that was sent at `asked_ns`. A grant that was
 * made since then stays. */
void grant_remove(const struct grantee *grantee, uint64_t body_id, int64_t asked_ns);
/* Ends all of the login's grants at the registry, because the upstream has refused the login. */
void grants_revoke(const struct grantee *grantee);
bool grant_exists(const struct grantee *grantee, uint64_t body_id);
/* Is there a grant that is younger than `trust_login`? */
bool grant_is_trusted(const struct grantee *grantee, uint64_t body_id);
