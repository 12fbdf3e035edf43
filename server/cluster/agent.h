/*
 * The Redis agent: the helper process that does all the talking to Redis, so that no worker ever
 * waits for it. cachectl-cluster(7) has the protocol.
 *
 * agent.c runs the loop, and calls three parts. summary_exchange.c trades summaries.
 * purge_exchange.c carries purges both ways, and has missed_purges.c find out whether any were
 * lost; both use the stream through purge_stream.c. members.c keeps the node table. All of them
 * share `agent`, and reach Redis through redis.c.
 */
#pragma once

#include "server/cluster/feature.h"
#include "server/cluster/redis.h"
#include "server/cluster/summary.h"
#include "server/request/context.h"

enum {
    HEARTBEAT_MS = 400, /* how often a node rewrites its record */
    SILENT_MS = 1400,   /* a node whose record is this old counts as down */
    BEHIND_MS = 1000,   /* a node that spends this long on a batch of purges stops its heartbeat */
};

/* A summary is published as a whole filter, its base, and the words that have changed since. Each
 * publication has a higher `version` than the last, and `base` is the version of the base. */
struct summary_version {
    uint64_t base, version;
};

struct agent {
    struct summary *summaries; /* by place; shared with the workers */
    const struct cluster_config *config;
    const struct hmac_key *key;
    const struct segment *segment;
    struct cluster_state *state;
    struct redis redis;         /* for commands that are answered at once */
    struct redis stream_reader; /* a second connection, which waits for new purges */
    int64_t connected_ms;       /* when both connections were last made */
    struct node_table table;    /* the working copy, which node_table_publish() shows to workers */
    /* The latest version that the node at each place has announced in its record. */
    struct summary_version summary_versions[NODES_MAX];
};

extern struct agent agent;

/* Each part's join function is called whenever the connections have been made anew. */

/* members.c */

/* Starts from the node table that the segment has kept, and enters this node in it. */
void members_open(void);
/* Works out the address at which other nodes can reach this one. */
void members_join(void);
/* Reads the other nodes' records, writes this node's, and publishes the node table. */
void members_exchange_records(void);
/* Marks this node in Redis as one that may have purges to send. Returns true if the mark was
 * already there, which at a start means that the node did not stop cleanly. */
bool members_mark_running(void);
/* Removes that mark. Call this only once every purge has been sent. */
void members_mark_stopped(void);

/* purge_exchange.c */

void purge_exchange_join(void);
/* Drops a connection if the stream reader has had no answer, or the stream has lost our position.
 * The join that follows finds out what was missed. */
void purge_exchange_check_stream(void);
/* Sends this node's purges from the purge ring to the stream. */
void purge_exchange_pass_on(void);
/* Reads a batch of entries. Call this when the stream reader's socket has input. */
void purge_exchange_receive(void);
/* Applies entries of the batch. Returns true if there is more to do at once. */
bool purge_exchange_apply_some(void);
/* Has the end of the stream been reached, with no batch held up for BEHIND_MS since? */
bool purge_exchange_is_caught_up(void);

/* summary_exchange.c */

void summary_exchange_join(void);
/* Takes a step in building this node's summary, if one is due, and publishes the summary after the
 * last step. Returns true if there is more to do at once. */
bool summary_exchange_compile_some(void);
/* Fetches the summaries of which other nodes have announced new versions. */
void summary_exchange_collect(void);

/* agent.c */

/* The helper's main function; see struct helper. */
int agent_run(void);
