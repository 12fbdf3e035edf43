/* Chooses which nodes to ask for an object. These are pure functions of a struct cluster_view. */
#pragma once

#include "server/cluster/summary.h"

enum {
    CHOICES_MAX = 32
};

/* The cluster as it looks for one request. Arrays are indexed by place in the node table. */
struct cluster_view {
    const struct node_table *table; /* this node is at OWN_PLACE */
    const struct summary *summaries;
    bool
        usable[NODES_MAX]; /* the node is up, is not being avoided, and has TLS if that is needed */
    uint64_t hash;         /* the cluster_hash() of the object's key */
    const char *topic;
    const char *sender, *sender_region; /* of a peer's request; empty for our own client's */
};

/* Places in the node table, best first. */
struct choices {
    uint32_t count;
    uint32_t places[CHOICES_MAX];
};

/* Returns the place of the object's owner in this region, which may be this node. */
uint32_t choose_owner(const struct cluster_view *view);

/* The functions below never choose this node. They put nodes of this region first, and then prefer
 * the less loaded. */

/* Chooses up to two nodes, other than the sender, whose summaries list the object. A `relay` leaves
 * out its own region and the sender's, whose summaries the sender has already consulted. */
struct choices choose_holders(const struct cluster_view *view, bool relay);

/* Chooses the object's owner in each of up to four neighbour regions, if that owner has neighbours
 * that we do not. */
struct choices choose_relays(const struct cluster_view *view);

/* Chooses the nodes that may fetch the object when our queue is full: those that serve its topic,
 * and all nodes of a region in which none does. */
struct choices choose_overflow_nodes(const struct cluster_view *view);
