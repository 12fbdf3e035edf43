/* The cluster's table: what this node knows of the others. The Redis agent writes it; workers and
 * the console read it. The table outlives the server, so a node that starts while Redis is down
 * still has its last known peers. */
#pragma once

#include <stdbool.h>

#include "shm/features/popularity.h"

enum {
    NODES_MAX = 256, /* of a region and its neighbours */
    OWN_PLACE = 0,
    LOSSES_KEPT = 4,
    NONCES = 32 * 1024,
    NODE_NAME_SIZE = 65,
    NODE_TEXT_SIZE = 256,
};

/* Marks a node that was up when Redis lost its entries, and has not been heard from since. */
enum absence {
    ABSENCE_NONE,
    ABSENCE_RECENT,
    ABSENCE_LONG,
};

struct node {
    char name[NODE_NAME_SIZE]; /* empty in a free place */
    char region[NODE_NAME_SIZE];
    char address[NODE_TEXT_SIZE];
    char topics[NODE_TEXT_SIZE]; /* separated by commas */
    uint8_t up, tls;
    uint8_t offers_tls;           /* the node accepts TLS from peers even if `tls` is off */
    uint8_t has_other_neighbours; /* the node has a neighbour region that this one has not */
    uint8_t absence;
    uint32_t weight, queue, queue_limit;
    uint32_t objects;
    uint32_t summary_bytes; /* the size of our copy of the node's summary */
    int64_t heard_ms;
};

/* A place is an index into `nodes`. A node keeps its place for as long as it is listed. */
struct node_table {
    uint32_t places;
    struct node nodes[NODES_MAX];
};

/* What workers have found out about the node at a place. */
struct peer_stats {
    _Atomic int64_t avoided_until_ms;
    _Atomic uint64_t hits, misses;
};

/* How far this node has read the cluster's stream of purges. Positions are ids of entries in that
 * stream. The disk's log keeps a copy of this struct, so a change to it changes what is on the
 * disk. */
struct purges_read {
    uint64_t key_mark;         /* identifies the cluster and node that these positions are for */
    uint64_t redis_run;        /* identifies one run of Redis; 0 if Redis does not say */
    _Atomic uint64_t position; /* the latest entry that has been applied in full */
    _Atomic uint64_t last_purge, last_own_purge;
    uint64_t since; /* this node has applied every purge after this position */
    /* If Redis lost entries while this node was stopped, the node's position then, until another
     * node confirms that no purge was missed. Otherwise 0. */
    uint64_t unconfirmed_position;
    /* The latest stretches from which entries may have been lost. */
    struct {
        uint64_t after, before;
    } losses[LOSSES_KEPT];
};

/* Times are by this machine's clock, and positions are in the stream of purges. */
struct cluster_state {
    _Atomic uint32_t enabled, connected;
    _Atomic uint32_t tried;         /* the agent has caught up, or has found that it cannot */
    _Atomic int64_t clock_shift_ms; /* from our clock to that of Redis */
    _Atomic int64_t settled_ns;     /* purges before this have reached every live node */
    _Atomic uint64_t redis_commands, redis_bytes;

    _Atomic int64_t started_ns;   /* purges before this time have no purge marks here */
    _Atomic int64_t caught_up_ns; /* when the node was last caught up; 0 if never in this run */
    _Atomic uint64_t reached;     /* the latest entry that the agent has begun to apply */
    struct purges_read read;

    _Atomic uint32_t edition; /* the node table to read is `edition % 2` */
    struct node_table tables[2];
    struct peer_stats peer_stats[NODES_MAX];
    _Atomic uint32_t nonces[NONCES]; /* of recent peer tokens, to refuse a replay */
    struct popularity demand;        /* requests for keys that other nodes own */
};

/* Copies the current node table, with a NUL at the end of each string, and returns its edition. */
uint32_t node_table_read(const struct cluster_state *state, struct node_table *table);

/* Makes `table` the current node table. Only one process may publish at a time. */
void node_table_publish(struct cluster_state *state, const struct node_table *table);

static inline bool node_is_up(const struct cluster_state *state, const struct node_table *table,
                              uint32_t place, int64_t now_ms)
{
    return table->nodes[place].up && state->peer_stats[place].avoided_until_ms <= now_ms;
}
