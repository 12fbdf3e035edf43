/*
 * A worker process: one thread with one event loop, which serves traffic.
 *
 * The master forks the worker, attaches it to the cache, and calls worker_run(). That opens the
 * loop, accepts connections from the master's listening sockets, and hands each to client/. Every
 * turn of the loop leaves a heartbeat in the worker's process slot, by which the master knows that
 * the worker is not frozen. A signal makes the worker stop accepting, and it exits once its clients
 * and fetches have finished.
 */
#pragma once

#include <signal.h>

#include "server/config/config.h"
#include "server/io/loop.h"
#include "shm/segment/segment.h"

/* Retires a worker that has been replaced: it accepts no more connections, and serves those that it
 * has with no time limit. SIGTERM instead cuts them after [server] drain_timeout. */
#define SIGNAL_RETIRE SIGUSR2

enum {
    HEARTBEAT_MS = 250 /* the longest that a turn of the loop waits for events */
};

struct listen_socket {
    int fd;
    const struct listener *listener;
};

struct worker_setup {
    enum loop_kind loop;
    int logger; /* the socket that takes lines for the access log */
    size_t socket_count;
    const struct listen_socket *sockets;
    /* NULL for a worker. A helper that needs a worker's loop sets this to a function that calls
     * worker_turn() until `proxy.phase` is no longer PHASE_SERVING. */
    void (*serve)(void);
};

/* Runs the worker to its end, and returns an exit status. The caller has attached the cache, and
 * has blocked SIGTERM and SIGNAL_RETIRE. */
int worker_run(const struct worker_setup *setup);

/* Leaves a heartbeat, runs one turn of the event loop, and applies to the cache the changes that
 * were put off during the turn. */
void worker_turn(void);
