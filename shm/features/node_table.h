/* What a node knows of its cluster. The agent writes it; workers and the console read it. It
 * outlives the server, so a node that starts while Redis is down has its last known peers. */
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

/* Of a node that was up when Redis lost its entries, and has not been heard from since. */
enum absence {
    ABSENCE_NONE,
    ABSENCE_RECENT,
    ABSENCE_LONG,
};

struct node {
    char name[NODE_NAME_SIZE]; /* empty where a place is vacant */
    char region[NODE_NAME_SIZE];
    char address[NODE_TEXT_SIZE];
    char topics[NODE_TEXT_SIZE]; /* parted by commas */
    uint8_t up, tls;
    uint8_t offers_tls;   /* to those who begin it, even without that setting */
    uint8_t sees_further; /* it has a neighbour region that we have not */
    uint8_t absence;
    uint32_t weight, queue, queue_limit;
    uint32_t objects;
    uint32_t summary_bytes; /* of the copy that we hold */
    int64_t heard_ms;
};

/* A node keeps its place for as long as it is listed. */
struct node_table {
    uint32_t places;
    struct node nodes[NODES_MAX];
};

/* What workers have found out about the node at a place. */
struct peer_stats {
    _Atomic int64_t avoided_until_ms;
    _Atomic uint64_t hits, misses;
};

/* How much a node knows of the stream of purges. The disk keeps a copy. */
struct purges_read {
    uint64_t key_mark;         /* tells which cluster all of this is about */
    uint64_t redis_run;        /* tells one run of Redis from another; 0 if it does not say */
    _Atomic uint64_t position; /* the latest entry that it has finished with */
    _Atomic uint64_t last_purge, last_own_purge;
    uint64_t since;       /* it knows of every purge after this */
    uint64_t unwitnessed; /* where it was when Redis lost entries behind its back; or 0 */
    /* The latest stretches from which entries may have been lost. */
    struct {
        uint64_t after, before;
    } losses[LOSSES_KEPT];
};

/* The times here are of this machine, and the positions are of the stream of purges. */
struct cluster_state {
    _Atomic uint32_t enabled, connected;
    _Atomic uint32_t tried;         /* the present agent has caught up, or found that it cannot */
    _Atomic int64_t clock_shift_ms; /* from our clock to that of Redis */
    _Atomic int64_t settled_ns;     /* purges before this have reached every live node */
    _Atomic uint64_t redis_commands, redis_bytes;

    _Atomic int64_t started_ns;  /* purges before this have left no marks */
    _Atomic int64_t in_touch_ns; /* when it was last caught up; 0 if not since it started */
    _Atomic uint64_t reached;    /* the latest entry that it has begun with */
    struct purges_read read;

    _Atomic uint32_t edition; /* the node table to read is `edition % 2` */
    struct node_table tables[2];
    struct peer_stats peer_stats[NODES_MAX];
    _Atomic uint32_t nonces[NONCES]; /* of the latest tokens */
    struct popularity demand;        /* for what other nodes own */
};

/* Copies the node table, with every text ended, and returns its edition. */
uint32_t node_table_read(const struct cluster_state *state, struct node_table *table);

void node_table_publish(struct cluster_state *state, const struct node_table *table);

static inline bool node_is_up(const struct cluster_state *state, const struct node_table *table,
                              uint32_t place, int64_t now_ms)
{
    return table->nodes[place].up && state->peer_stats[place].avoided_until_ms <= now_ms;
}
