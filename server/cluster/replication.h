/*
 * Keeps each public object of a registry on [cluster] copies nodes of the region.
 *
 * The hooks here decide that an object needs replicas. replica_order.c then asks other nodes for
 * them. On such a node, replica_fetch.c starts a background fetch, which peer_search.c sends back
 * to the node that has the object. Each side paces its work with a replica_queue.c.
 */
#pragma once

#include "server/cluster/feature.h"

/* Maps the memory in which workers record recent orders. The master calls this before it forks, and
 * further calls do nothing. Returns false on failure. */
bool replication_map(void);

/* The `store` hook. Orders replicas of a new object. */
void replication_order_for_new(const struct request *request, enum validity validity,
                               struct new_object *object);

/* Part of the `edit_reply` hook. Orders replicas of a stored object that is being served, if the
 * summaries show too few. For a HEAD that the upstream has answered, the object is its record. */
void replication_repair(const struct reply *reply, int status);

/* Is this node among the [cluster] copies nodes that rank best for the request's object? */
bool replication_wants_copy_here(const struct request *request);
