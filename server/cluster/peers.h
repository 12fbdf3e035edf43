/* A worker's view of the other nodes, and of its own node's queue. */
#pragma once

#include "server/cluster/choice.h"
#include "server/request/request.h"

/* Mapped by the master, if there is a cluster. */
extern const struct summary *peer_summaries;

/* Sets `request->role`, unless the request is to skip the cluster. Returns a number to add to its
 * fetch's id: a request must never wait for a fetch that is itself waiting for that request. */
uint64_t peers_assign_role(struct request *request);

/* Good until the next call. */
const struct cluster_view *peers_view(const struct request *request);

/* Has all workers leave the node at `place` alone for a while. */
void peers_avoid(uint32_t place, int64_t for_ms);

/* Takes a place in the queue, if there is one. */
bool queue_enter(void);
void queue_leave(void);
