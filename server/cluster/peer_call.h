/* Asking one other node: the pass that goes, and the receipt that comes back. */
#pragma once

#include "server/cluster/peer_route.h"
#include "server/request/source.h"

struct visit {
    struct detour detour;
    const struct itinerary *itinerary;
    struct seal seal;
    int64_t sent_ns;
    bool on_loopback; /* the node was told that the client may reach it */
};

/* Opens a call to the itinerary's present stop. */
struct call *visit_begin(struct visit *visit, const struct itinerary *itinerary,
                         struct order order);

/* False if the reply is not that node's. Otherwise it fills in what the receipt says of the reply.
 */
bool visit_read_receipt(const struct visit *visit, struct call *call, enum result *result);
