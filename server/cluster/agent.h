/*
 * The Redis agent: the helper process that does all the talking to Redis. It keeps the node table,
 * trades summaries, and carries purges both ways. cachectl-cluster(7) has the protocol.
 */
#pragma once

#include "server/cluster/feature.h"
#include "server/cluster/redis.h"
#include "server/cluster/summary.h"
#include "server/request/context.h"

enum {
    HEARTBEAT_MS = 400,
    SILENT_MS = 1400, /* after which a node is down */
    BEHIND_MS = 1000, /* with its purges, after which it falls silent */
};

/* A summary is a whole, its base, and the words that have changed since. */
struct summary_version {
    uint64_t base, version;
};

struct agent {
    struct summary *summaries;
    const struct cluster_config *config;
    const struct hmac_key *key;
    const struct segment *segment;
    struct cluster_state *state;
    struct redis redis;
    struct redis stream_reader; /* which waits for the stream of purges */
    int64_t connected_ms;
    struct node_table table;
    struct summary_version
        summary_versions[NODES_MAX]; /* the latest that each node has announced */
};

extern struct agent agent;

/* members.c: says that we are here, and finds out who else is. */
void members_open(void);
void members_join(void);
void members_exchange_records(void);
/* Notes in Redis that this node may have purges to send. Returns true if that was noted already. */
bool members_mark_running(void);
void members_mark_stopped(void); /* once all have been sent */

/* purge_exchange.c: the stream of purges. */
void purge_exchange_join(void);
void purge_exchange_check_stream(void);
void purge_exchange_pass_on(void);
void purge_exchange_receive(void);    /* when the listener has input */
bool purge_exchange_apply_some(void); /* returns true if there is more to do at once */
bool purge_exchange_is_caught_up(void);

/* summary_exchange.c: our summary, and those of the others. */
void summary_exchange_join(void);
bool summary_exchange_compile_some(void); /* returns true if there is more to do at once */
void summary_exchange_collect(void);

int agent_run(void);
