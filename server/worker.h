/* A worker process: one loop that serves traffic. */
#pragma once

#include <signal.h>

#include "server/config/config.h"
#include "server/io/loop.h"
#include "shm/segment.h"

/* SIGTERM drains a worker. This one retires it: it serves the connections that it has to their end.
 */
#define SIGNAL_RETIRE SIGUSR1

enum {
    HEARTBEAT_MS = 250
};

struct doorway {
    int fd;
    const struct listener *listener;
};

struct assignment {
    const struct config *config;
    const struct segment *segment;
    uint32_t slot;
    enum loop_kind loop;
    const int *bells; /* an eventfd for each slot */
    int logger;
    size_t doorway_count;
    const struct doorway *doorways;
    const struct disk *disk; /* or NULL */
    bool is_clerk;           /* see proxy/lease/clerk.h */
};

/* Returns an exit status. The two signals above are blocked. */
int worker_run(const struct assignment *assignment);
