/* What the parts of the envoy share. */
#pragma once

#include "server/cluster/cluster.h"
#include "server/cluster/redis.h"
#include "server/request/context.h"

enum {
    BEAT_MS = 400,
    SILENT_MS = 1400, /* after which a node is down */
    BEHIND_MS = 1000, /* with its purges, after which it falls silent */
};

/* A summary is a whole, its base, and the words that have changed since. */
struct edition {
    uint64_t base, version;
};

struct envoy {
    struct summary *summaries;
    const struct cluster_config *config;
    const struct seal_key *key;
    const struct segment *segment;
    struct cluster_state *state;
    struct redis redis;
    struct redis listener; /* which waits for the stream of purges */
    int64_t connected_ms;
    struct roster roster;
    struct edition editions[NODES_MAX]; /* the latest that each node has announced */
};

extern struct envoy envoy;

/* members.c: says that we are here, and finds out who else is. */
void members_open(void);
void members_join(void);
void members_meet(void);

/* news.c: the stream of purges. */
void news_join(void);
void news_check_stream(void);
void news_pass_on(void);
void news_receive(void);    /* when the listener has input */
bool news_apply_some(void); /* returns true if there is more to do at once */
bool news_is_caught_up(void);

/* gazette.c: our summary, and those of the others. */
void gazette_join(void);
bool gazette_compile_some(void); /* returns true if there is more to do at once */
void gazette_collect(void);
