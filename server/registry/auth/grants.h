/*
 * Which logins the upstream has lately let have which stored bodies. A grant matters only in an
 * outage: at other times the upstream is asked at each use. A restart forgets all grants.
 */
#pragma once

#include "server/registry/kinds/kind.h"

/* One login's standing at one registry, for one package. */
struct grantee {
    const struct registry *registry;
    uint64_t login_id;
    struct span package;
};

/* The upstream has accepted a request for this body that was sent at `asked_ns`. */
void grant_add(const struct grantee *grantee, uint64_t body_id, int64_t asked_ns);
/* Ends a grant, unless it has been made since `asked_ns`, when the contrary answer was asked for.
 */
void grant_remove(const struct grantee *grantee, uint64_t body_id, int64_t asked_ns);
/* The upstream has refused the login. All its grants at the registry end. */
void grants_revoke(const struct grantee *grantee);
bool grant_exists(const struct grantee *grantee, uint64_t body_id);
/* Is there a grant that is younger than `trust_login`? */
bool grant_is_trusted(const struct grantee *grantee, uint64_t body_id);
