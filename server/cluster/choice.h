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

/* Ranks the usable nodes of this region, this one included, as keepers of the object. The owner is
 * first, and each is followed by the node that would be the owner without those before. */
struct choices choose_keepers(const struct cluster_view *view);

bool is_in_own_region(const struct cluster_view *view, uint32_t place);

/* Returns OWN_PLACE if no other node has the name. */
uint32_t place_of_node(const struct cluster_view *view, const char *name);

/* Does the summary of another usable node have the mark of the object's key? */
bool is_marked_elsewhere(const struct cluster_view *view);

/* Do fewer nodes of this region have an object than `copies`, though more could? This node counts
 * as one that has. Sets `holders` for each other node whose summary has the `mark`. */
bool lacks_copies(const struct cluster_view *view, uint64_t mark, uint32_t copies,
                  bool holders[static NODES_MAX]);

/* Writes the places of the other nodes that may have a stale copy, and returns their number. These
 * are all of this region, since summaries lag, and those elsewhere whose summaries list the key.
 * If the node table `is_current`, a node that is up but is being avoided is chosen too, provided
 * that its summary has the key's mark: it may only have been slow once, and have the only copy. */
uint32_t choose_nodes_to_search(const struct cluster_view *view, bool is_current,
                                uint32_t places[static NODES_MAX]);

/* The reply of one of those nodes. */
struct offer {
    int status;
    uint64_t merit;  /* see struct upstream_params */
    int64_t born_ms; /* INT64_MIN if the age is unknown */
};

/* Content is better than a stored 404 or 301. Next counts the merit, and then youth. */
bool offer_is_better(struct offer offer, struct offer other);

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
