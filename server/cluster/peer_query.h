/* One request to another node: the token that goes with it, and the result that comes back. */
#pragma once

#include "server/cluster/peer_route.h"
#include "server/request/source.h"

struct peer_query {
    struct peer peer;
    struct upstream_filter filter; /* adds the token to the request's head */
    const struct peer_route *route;
    struct hmac hmac; /* the token's signature, to which the result must be bound */
    int64_t sent_ns;
    bool may_reach_loopback; /* the token lets the node fetch from its loopback addresses */
};

/* Opens an upstream request to the route's present hop, which must be a node. `peer_query` and
 * `route` must outlast that request. */
struct upstream_request *peer_query_begin(struct peer_query *peer_query,
                                          const struct peer_route *route,
                                          struct upstream_params params);

/* Returns false if there is no reply, or the reply has no valid result. Otherwise sets `result`,
 * and fills in the provenance of `upstream` and how it is to be reported. A reply that our own rule
 * forbids us to use gives RESULT_REFUSED. */
bool peer_query_read_result(const struct peer_query *peer_query, struct upstream_request *upstream,
                            enum result_code *result);
