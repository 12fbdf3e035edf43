/*
 * The registries: pull-through caches of packages and images. Storage, shared fetches, the disk and
 * the cluster are the ordinary ones. A "section" is one [registry] of the configuration, and a
 * "stored path" is that of an index or a file, which the feature caches by its own rules. A request
 * meets the feature in these steps:
 *
 * 1. locate.c chooses the request's section, once, and has kinds/ classify the path. For a stored
 *    path, locate.c takes the credentials out of the request, and keys.c sets the cache key.
 * 2. freshness.c lets the core's lookup hit only where auth/permission.h needs no answer from the
 *    upstream, which is for a fresh public copy.
 * 3. Otherwise source.c asks the upstream until auth/permission.h has decided. Each question is a
 *    probe (probe.c), made of one or more requests (authorized_request.c). A probe is about a
 *    candidate (candidate.c), the stored copy or unread reply that the client may get.
 *    access_records.c remembers the answers. The source ends with a stored copy (copies.c), or with
 *    a reply that incoming_object.c prepares and download.c verifies. If the upstream and its
 *    mirrors are down (upstream_health.c), fallback.c finds what to send.
 * 4. edit.c fits the reply to the client. An index is parsed (index_parser.c) to rewrite its links
 *    (links.c), and to give listing.c the digests of its files. index_job.c does that once for each
 *    body, and stores the result (rewritten_copy.c). Until then, index_filter.c is on the reply.
 *
 * Requests for other paths, such as those for tokens, go to relay_source.c instead.
 *
 * Calls go one way: from feature.c to the file of each step, and from there to the files that the
 * step uses. Beneath them all are auth/, kinds/, index/ and base/, in that order. auth/permission.h
 * follows a private layer through these steps. This header has the feature's state for a request.
 */
#pragma once

#include "server/registry/auth/credentials.h"
#include "server/registry/auth/grants.h"
#include "server/registry/base/records.h"
#include "server/registry/kinds/target.h"
#include "server/request/context.h"
#include "server/request/feature.h"

extern struct feature registry_feature;

/* What the query of a file's URL means. Some indexes sign their links anew each time. Where such an
 * index gives the file's digest too, one copy serves for all the signatures. */
enum query_role {
    QUERY_IS_PART_OF_NAME,
    QUERY_IS_PUBLIC_SIGNATURE, /* from a public index, so it is no credential: anyone may have it */
    QUERY_IS_CREDENTIAL,       /* from a private index */
};

/* Why another node wants a copy that may be stale. It says so in this field, with the word "outage"
 * or "replica", and is answered without asking the upstream. */
#define PEER_NEED_FIELD "Cachectl-Need"

/* The answer to PEER_IN_OUTAGE has this field; see `merit` in struct fallback. */
#define MERIT_FIELD "Cachectl-Merit"

static inline uint64_t merit_of_reply(const struct head *reply)
{
    uint64_t merit;
    return span_to_number(head_value_named(reply, MERIT_FIELD), &merit) ? merit : 0;
}

enum peer_need {
    PEER_NEEDS_FRESH,
    PEER_IN_OUTAGE,     /* the peer gets what an anonymous client would in an outage */
    PEER_MAKES_REPLICA, /* the peer gets the current public copy, without revalidation */
};

struct registry_request {
    struct target target;
    enum server_role server_role;
    /* The target under which the package's visibility is recorded. It differs from `target` only
     * for a URL on another section's upstream, since requests to that other section are the ones
     * that find out when the package has become private. */
    struct target package;

    /* These four are for a request to one of the gateway's own addresses; see
     * struct gateway_route. */
    bool came_to_gateway_address;
    struct span base, link_parameter;
    enum ping_scope ping_scope;

    /* The rest is for stored paths. The header fields among them have been taken out of the
     * request, so that the core sees the same request from every client. */
    struct span credentials; /* whole header lines */
    uint64_t login_id; /* the keyed hash of `credentials`, or else of a credential query; or 0 */
    struct span if_none_match; /* for an index that is rewritten, and so has an ETag of ours */
    enum query_role query_role;
    bool accepts_gzip;
    bool has_narrow_accept; /* Accept may select an unusual format, which is stored as a variant */
    enum peer_need peer_need;
    uint64_t merit;              /* of the copy that fallback.c has chosen, for a peer */
    int64_t began_ns;            /* set only for a background request */
    bool is_for_set_completion;  /* see set_completion.h */
    struct record peers_listing; /* the listing that a requesting peer has sent; see listing.h */

    uint64_t confirmed_body_id; /* the body that source.c has let this client have, or 0 */
    const struct background_job *background_job; /* set only while source.c starts such a job */
    char text[]; /* holds `base`, `link_parameter` and `credentials` */
};

/* Returns the feature's state for `request`, or NULL if the request is for no registry. */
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
