/*
 * A worker's side of the access log. Lines go in batches to the logger process, so a slow log holds
 * up no request.
 */
#pragma once

#include "server/request/reply.h"

enum {
    LOG_BATCH_MAX = 64 * 1024 /* the largest message to the logger, in bytes */
};

/* `fd` is the socket to the logger. */
void log_open(int fd);

/* Sends the lines that are left. Gives up if the logger takes none for half a second. */
void log_close(void);

/* Queues the request's line, if there is an access log. If the logger is too far behind, the line
 * is dropped and counted. */
void log_exchange(const struct reply *reply, int64_t elapsed_us);
