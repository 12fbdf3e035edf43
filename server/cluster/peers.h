/* A worker's view of the other nodes, the role of each miss, and this node's queue. */
#pragma once

#include "server/cluster/choice.h"
#include "server/cluster/feature.h"

enum {
    /* A node that is silent this long has failed. A live one sends a 102 four times as often. */
    SILENCE_MS = 1200,
    /* How long a failed node is avoided. Trying a silent node again costs a request SILENCE_MS,
     * while trying one that closes the connection costs next to nothing. */
    AVOID_SILENT_MS = 10 * 1000,
    AVOID_CLOSED_MS = 1000,
};

/* The summary of the node at each place. The master maps these if there is a cluster, the agent
 * writes them, and workers read them. */
extern struct summary *peer_summaries;

/* The `looked_up` hook. Gives a role to each request that will need a fetch. */
void peers_assign_role(struct request *request, struct lookup *lookup);

/* A view points to this worker's copy of the node table, which the next call may update. */
struct cluster_view peers_view(const struct request *request);
struct cluster_view peers_view_of_key(struct span key, bool needs_tls);

/* The `is_stored_elsewhere` hook. */
bool peers_have_registry_object(struct span key);

/* Counts a failure, and keeps all workers from choosing the node at `place` for a while. OWN_PLACE
 * stands for a node that is not in the table. */
void peers_record_failure(uint32_t place, int64_t avoid_ms);

/* The queue is the number of fetches from origins that this node is running for the cluster.
 * queue_enter() counts one more, or returns false at `queue_limit`. Each call that succeeds needs
 * one queue_leave(). */
bool queue_enter(void);
void queue_leave(void);
