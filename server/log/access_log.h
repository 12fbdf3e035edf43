/* The access log. Lines go in batches to the logger process, so a slow log holds up no request. */
#pragma once

#include "server/request/reply.h"

enum {
    LOG_BATCH_MAX = 64 * 1024
};

/* `fd` is the socket to the logger. */
void log_open(int fd);

/* Sends what is left, waiting briefly if need be. */
void log_close(void);

void log_exchange(const struct reply *reply, int64_t elapsed_us);
