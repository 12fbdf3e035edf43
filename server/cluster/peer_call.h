/* Asking one other node: the token that goes, and the result that comes back. */
#pragma once

#include "server/cluster/peer_route.h"
#include "server/request/source.h"

struct peer_call {
    struct peer peer;
    struct filter filter;
    const struct peer_route *route;
    struct hmac hmac;
    int64_t sent_ns;
    bool on_loopback; /* the node was told that the client may reach it */
};

/* Opens a call to the route's present stop. */
struct call *peer_call_begin(struct peer_call *peer_call, const struct peer_route *route,
                             struct order order);

/* False if the reply is not that node's. Otherwise it fills in what the result says of the reply.
 */
bool peer_call_read_result(const struct peer_call *peer_call, struct call *call,
                           enum result *result);
