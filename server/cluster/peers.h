/* A worker's view of the other nodes, and of its own node's queue. */
#pragma once

#include "server/cluster/choice.h"
#include "server/cluster/feature.h"

/* Mapped by the master, if there is a cluster. */
extern struct summary *peer_summaries;

/* Gives a request that goes forward a role, unless it is to skip the cluster. */
void peers_assign_role(struct request *request, struct lookup *lookup);

/* Good until the next call. */
const struct cluster_view *peers_view(const struct request *request);

/* Has all workers leave the node at `place` alone for a while. */
void peers_avoid(uint32_t place, int64_t for_ms);

/* Takes a place in the queue, if there is one. */
bool queue_enter(void);
void queue_leave(void);
