/*
 * The registries: pull-through caches of packages and images. Storage, shared fetches, the disk and
 * the cluster are the ordinary ones. A request meets the feature in these steps:
 *
 * 1. locate.c chooses its section, once, and has kinds/ say what its path is. For an object that is
 *    stored, it takes the credentials out of the request, and sets the cache key.
 * 2. freshness.c lets the core's lookup hit only where auth/permission.h needs no word from the
 *    upstream, which is for a fresh public copy.
 * 3. Otherwise source.c asks the upstream, through probe.c, until auth/permission.h has decided. It
 *    ends with a stored copy (copies.c), or with a reply that download.c verifies.
 * 4. edit.c fits the reply to the client. It has index_filter.c rewrite an index's links, and tell
 *    listing.c the digests of the files that the index lists.
 *
 * Pings and requests for tokens go to login_source.c instead. This header has what the feature
 * keeps of a request.
 */
#pragma once

#include "server/registry/auth/credentials.h"
#include "server/registry/auth/grants.h"
#include "server/registry/base/records.h"
#include "server/registry/kinds/target.h"
#include "server/request/context.h"
#include "server/request/feature.h"

extern struct feature registry_feature;

struct registry_request {
    struct target target;
    enum server_role server_role;
    /* The target by which the package's visibility is recorded. It differs from `target` only on
     * another section's upstream, since it is that section which learns of a change. */
    struct target package;

    /* These are for a request to an address of the gateway's own; see struct gateway_route. */
    bool came_to_gateway_address;
    struct span base, link_parameter;
    enum ping_scope ping_scope;

    /* The rest is for stored paths. These fields have been taken out of the request, so that the
     * core sees the same request from every client. */
    struct span credentials;   /* whole header lines */
    uint64_t login_id;         /* their keyed hash; 0 if there are none */
    struct span if_none_match; /* for an index that is rewritten, and so has an ETag of ours */
    bool accepts_gzip;
    bool has_narrow_accept;      /* see struct registry_kind */
    struct record peers_listing; /* what a peer that asks has read in an index; see listing.h */

    uint64_t confirmed_body_id; /* The upstream has just let this client have this body. */
    const struct background_job *background_job; /* It is set only while source.c starts one. */
    char text[]; /* holds `base`, `link_parameter` and `credentials` */
};

/* NULL if the request is for no registry. */
static inline struct registry_request *registry_request(const struct request *request)
{
    return request->feature_states[registry_feature.index];
}

static inline bool is_for_stored_path(const struct registry_request *state)
{
    return state && path_is_stored(&state->target.path);
}

static inline struct grantee grantee_of(const struct registry_request *state)
{
    return (struct grantee){.registry = state->target.registry,
                            .login_id = state->login_id,
                            .package = state->target.path.package};
}
