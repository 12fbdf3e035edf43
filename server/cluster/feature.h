/*
 * The cluster: several proxies, or nodes, that act as one cache. cachectl-cluster(7) defines the
 * terms and has the protocol. The folder has two halves, which meet only in shared memory.
 *
 * Workers talk to other nodes. peers.c gives each miss a role. peer_source.c then fetches it: it
 * takes one hop after another from peer_route.c, which picks nodes with choice.c, and asks each
 * node through peer_query.c. If a node dies in the middle of a body, resume.c gets the rest from
 * the origin. The node that is asked runs the hooks of peer_request.c. peer_token.c signs both the
 * request and the reply.
 *
 * A registry needs two things more. In an outage, peer_search.c asks all nodes for their stored
 * copies. And replication.h, which tells of its own parts, keeps each object on several nodes.
 *
 * The agent, a helper process, talks to Redis; see agent.h. It keeps the node table and the
 * summaries that workers read, and carries purges between nodes.
 *
 * Calls go one way. feature.c names the hooks and the agent. peer_source.c calls peer_search.c,
 * resume.c, peer_query.c and peer_route.c; peer_route.c calls peers.c; and both of those call
 * choice.c. registry_object.c, peer_token.c, summary.c and hmac.c are at the bottom.
 *
 * This header has what the cluster keeps in a request and in a configuration.
 */
#pragma once

#include "server/cluster/peer_token.h"
#include "server/request/context.h"
#include "server/request/feature.h"

extern struct feature cluster_feature;

/* This node's part in a miss. The role decides which stages of peer_route.h apply. */
enum cluster_role {
    ROLE_NONE,      /* the request skips the cluster, or is a peer's request for a stored copy */
    ROLE_OWNER,     /* this node fetches and stores the object for its region */
    ROLE_NON_OWNER, /* our own client wants an object that another node owns */
    ROLE_RELAY,     /* we look for a copy in regions that the sender cannot see */
    ROLE_OVERFLOW,  /* we fetch from the origin for a node whose queue is full */
};

/* A request that another node has sent to this one. */
struct peer_request {
    struct peer_token token;
    struct hmac hmac;   /* the token's signature, to which our result is bound */
    int64_t arrived_ns; /* the ages in the token and in our result count back from this time */
    struct downstream *downstream;
    struct timer processing_timer; /* sends 102 Processing to `downstream` */
};

/* The cluster's feature_state() for one request. */
struct cluster_request_state {
    enum cluster_role role;
    /* For a fetch that a refresh has caused, the node that began the refresh and so has the new
     * version. Otherwise the name is empty. */
    struct node refresh_source;
    char replica_source[NODE_NAME_SIZE]; /* with `makes_replica`, the node that has ordered it */
    struct peer_request peer;            /* set only if `request->client.is_cache` */
};

/* Returns NULL until the request has been given a role, a refresh source or a peer's token. */
static inline struct cluster_request_state *cluster_request_state(const struct request *request)
{
    return request->feature_states[cluster_feature.index];
}

/* Returns the token and timer of a request that came from another node. */
static inline struct peer_request *peer_request_of(const struct request *request)
{
    struct cluster_request_state *state = cluster_request_state(request);
    ASSERT(request->client.is_cache && state);
    return &state->peer;
}

/* What is read from the files that [cluster] names. The configuration owns all of it. */
struct cluster_credentials {
    struct hmac_key key;        /* signs tokens, results, and what is written to Redis */
    struct ssl_ctx_st *tls;     /* for TLS between nodes, with a pre-shared key */
    const char *redis_password; /* or NULL */
};

static inline const struct cluster_credentials *cluster_credentials(void)
{
    const struct cluster_credentials *credentials =
        proxy.config->feature_states[cluster_feature.index];
    ASSERT(credentials);
    return credentials;
}
