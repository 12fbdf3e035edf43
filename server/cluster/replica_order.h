/* An order: the requests by which this node has others make replicas of one object. */
#pragma once

#include "server/cluster/peers.h"

struct replica_order_params {
    const struct request *request; /* gives the URL, the variant's fields and the client */
    struct span key, variant;
    int64_t requested_ns; /* a copy that was requested earlier is not the object */
    /* The object records the answer to a HEAD, so the other nodes are to send that HEAD too. */
    bool repeats_head;
    /* The nodes that are known to have the object, by place; or NULL if none is. */
    const bool *holders;
};

/* Queues an order, which asks the best-ranked nodes of the region in turn until [cluster] copies of
 * them keep the object. It begins once the object has come whole. Nothing in `params` need last. */
void replica_order_add(const struct replica_order_params *params);

/* Is the queue so long that the rest of its room should be left for new objects? */
bool replica_orders_are_backed_up(void);
