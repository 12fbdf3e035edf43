/* Which nodes to ask for an object. These are pure functions of the node table. */
#pragma once

#include "server/cluster/summary.h"

enum {
    CHOICES_MAX = 32
};

struct cluster_view {
    const struct node_table *table; /* in which this node has OWN_PLACE */
    const struct summary *summaries;
    bool usable[NODES_MAX];
    uint64_t hash;
    const char *topic;
    const char *sender, *sender_region; /* empty, unless a peer is asking */
};

/* Places in the node table, best first. */
struct choices {
    uint32_t count;
    uint32_t places[CHOICES_MAX];
};

/* The object's owner in this region, which may be this node. */
uint32_t choose_owner(const struct cluster_view *view);

/* Up to two whose summaries have it: of this region if possible. A `relay` leaves out those that
 * its asker has seen for itself. */
struct choices choose_holders(const struct cluster_view *view, bool relay);

/* Its owner in each neighbour region that sees further than we do. */
struct choices choose_relays(const struct cluster_view *view);

/* The rest of its cluster, and then its clusters in the neighbour regions, the least loaded first.
 */
struct choices choose_overflow_nodes(const struct cluster_view *view);
