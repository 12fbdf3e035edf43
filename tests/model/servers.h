/* The real servers of a scenario, and what is done to them. */
#pragma once

#include "tests/model/scenario.h"
#include "tests/support/daemon.h"

enum {
    /* The delay that cachectl-cluster(7) states for a purge, and the time to find Redis again. */
    PURGE_DELAY_MS = 2500,
    REJOIN_MS = 1000,
    DOWNLOAD_MS = 500, /* none here lasts longer */
};

struct node_state {
    bool absent, offline, disk_fails;
};

/* How things stand between two rounds. */
struct conditions {
    struct rules rules;
    struct node_state nodes[NODES];
    bool redis_is_away;
    bool damaged;         /* some file has been, at some time */
    int64_t disturbed_ms; /* when a node or Redis last came or went */
};

void servers_start(const struct scenario *scenario, struct conditions *conditions);
/* Returns NULL, or what is wrong with the way in which they ended. */
const char *servers_stop(void);
/* Runs on the main thread, since a server dies with the thread that started it. */
void servers_undergo(const struct round *round, struct conditions *conditions);
const struct daemon *server_at(unsigned node);
