/* Takes connections from a listening socket. */
#pragma once

#include "server/io/backend.h"
#include "server/io/loop.h"

struct acceptor {
    struct op op;
    struct timer retry;
    bool stopped;
    /* Takes over `fd`. A negative errno instead says why accepting rests for a moment. */
    void (*accepted)(struct acceptor *acceptor, int fd);
};

/* Takes over `listening_fd`. */
void acceptor_start(struct acceptor *acceptor, int listening_fd,
                    void (*accepted)(struct acceptor *acceptor, int fd));

/* Connections that the kernel has already handed over still arrive, until it is idle. */
void acceptor_stop(struct acceptor *acceptor);

static inline bool acceptor_is_idle(const struct acceptor *acceptor)
{
    return acceptor->stopped && !acceptor->op.active;
}
