/* Several real nodes, a Redis of their own, and one origin. */
#pragma once

#include "tests/support/daemon.h"
#include "tests/support/origin.h"

enum {
    FLEET_MAX = 9
};

struct fleet {
    struct origin *origin;
    char folder[200];
    uint16_t redis_port;
    int redis_reservation;
    pid_t redis;
    size_t count;
    struct daemon nodes[FLEET_MAX];
};

/* Starts the origin, but neither Redis nor any node. */
void fleet_open(struct fleet *fleet);
void fleet_close(struct fleet *fleet);

/* `options` are for redis-server. It keeps nothing when it is stopped. */
void fleet_start_redis(struct fleet *fleet, const char *options);
void fleet_stop_redis(struct fleet *fleet);

/* What redis-cli prints. */
const char *fleet_ask_redis(const struct fleet *fleet, const char *arguments);

/* Starts the node n0, n1 and so on. `settings` are as for daemon_configure(), and come first. */
struct daemon *fleet_add(struct fleet *fleet, const char *settings);

/* How many nodes it takes to be up, itself included. */
size_t node_peers_up(const struct daemon *node);

/* Asks a node's forward proxy for one of the origin's paths, and leaves the reply unread. */
struct wire *node_begin(const struct daemon *node, const char *method, const char *path,
                        const char *fields);
struct message node_ask(const struct daemon *node, const char *method, const char *path,
                        const char *fields);
struct message node_get(const struct daemon *node, const char *path);

const char *node_url(const struct daemon *node, const char *path);
