/* Asking one other node: the token that goes, and the result that comes back. */
#pragma once

#include "server/cluster/peer_route.h"
#include "server/request/source.h"

struct peer_query {
    struct peer peer;
    struct upstream_filter filter;
    const struct peer_route *route;
    struct hmac hmac;
    int64_t sent_ns;
    bool on_loopback; /* the node was told that the client may reach it */
};

/* Opens a call to the route's present stop. */
struct upstream_request *peer_query_begin(struct peer_query *peer_query,
                                          const struct peer_route *route,
                                          struct request_params params);

/* False if the reply is not that node's. Otherwise it fills in what the result says of the reply.
 */
bool peer_query_read_result(const struct peer_query *peer_query, struct upstream_request *upstream,
                            enum result_code *result);
