/* A worker's view of the other nodes, the role of each miss, and this node's queue. */
#pragma once

#include "server/cluster/choice.h"
#include "server/cluster/feature.h"

/* The summary of the node at each place. The master maps these if there is a cluster, the agent
 * writes them, and workers read them. */
extern struct summary *peer_summaries;

/* The `looked_up` hook. Gives a role to each request that will need a fetch. */
void peers_assign_role(struct request *request, struct lookup *lookup);

/* The view points to this worker's copy of the node table, which the next call may update. */
struct cluster_view peers_view(const struct request *request);

/* Keeps all workers from choosing the node at `place` for a while. */
void peers_avoid(uint32_t place, int64_t for_ms);

/* The queue is the number of fetches from origins that this node is running for the cluster.
 * queue_enter() counts one more, or returns false at `queue_limit`. Each call that succeeds needs
 * one queue_leave(). */
bool queue_enter(void);
void queue_leave(void);
