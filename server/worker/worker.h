/* A worker process: one loop that serves traffic. */
#pragma once

#include <signal.h>

#include "server/config/config.h"
#include "server/io/loop.h"
#include "shm/segment/segment.h"

/* SIGTERM drains a worker. This one retires it: it serves the connections that it has to their end.
 */
#define SIGNAL_RETIRE SIGUSR2

enum {
    HEARTBEAT_MS = 250
};

struct listen_socket {
    int fd;
    const struct listener *listener;
};

struct worker_setup {
    enum loop_kind loop;
    int logger;
    size_t socket_count;
    const struct listen_socket *sockets;
    /* For a helper that needs a worker's loop: calls worker_turn() until the phase changes. */
    void (*serve)(void);
};

/* Returns an exit status. The cache is attached, and the two signals above are blocked. */
int worker_run(const struct worker_setup *setup);

void worker_turn(void);
