/* What the cluster keeps in a request and in a configuration. */
#pragma once

#include "server/cluster/peer_token.h"
#include "server/request/context.h"
#include "server/request/feature.h"

extern struct feature cluster_feature;

/* What this node does about a request's miss. */
enum cluster_role {
    ROLE_NONE,
    ROLE_OWNER,
    ROLE_NON_OWNER,
    ROLE_RELAY,
    ROLE_OVERFLOW,
};

struct peer_request {
    struct peer_token token;
    struct hmac hmac;
    int64_t arrived_ns;
    struct downstream *downstream;
    struct timer processing_timer;
};

struct cluster_request_state {
    enum cluster_role role;
    struct node source;       /* to ask first, if it has a name */
    struct peer_request peer; /* if the caller is one */
};

/* NULL until the request has a role, a source or a peer. */
static inline struct cluster_request_state *cluster_request_state(const struct request *request)
{
    return request->feature_states[cluster_feature.index];
}

struct cluster_credentials {
    struct hmac_key key;
    struct ssl_ctx_st *tls;
    const char *redis_password; /* or NULL */
};

static inline const struct cluster_credentials *cluster_credentials(void)
{
    return proxy.config->feature_states[cluster_feature.index];
}
