/* Takes connections from a listening socket, while the budget of descriptors has room for them. */
#pragma once

#include "server/io/backend.h"
#include "server/io/loop.h"

struct acceptor {
    struct op op;
    struct timer retry;
    bool stopped;
    /* The callee takes over `fd`. */
    void (*accepted)(struct acceptor *acceptor, int fd);
};

/* Takes over `listening_fd`. */
void acceptor_start(struct acceptor *acceptor, int listening_fd,
                    void (*accepted)(struct acceptor *acceptor, int fd));

/* Stops accepting, and closes the socket. Connections that wait in its queue are still delivered,
 * until acceptor_is_idle(). */
void acceptor_stop(struct acceptor *acceptor);

static inline bool acceptor_is_idle(const struct acceptor *acceptor)
{
    return acceptor->stopped && !acceptor->op.active;
}
