/* Waits until a listening socket is readable, and then accepts a batch of connections. */
#include "server/io/acceptor.h"

#include <errno.h>
#include <sys/socket.h>

#include "server/io/memory.h"

enum {
    RETRY_MS = 50,
    ACCEPTS_MAX = 64,        /* in one turn of the loop */
    LAST_ACCEPTS_MAX = 4096, /* when stopping, to empty the socket's queue */
};

static void on_retry(struct timer *timer)
{
    op_start(&CONTAINER_OF(timer, struct acceptor, retry)->op);
}

/* Returns false if accepting failed, as when the process is out of descriptors or memory. */
static bool accept_waiting(struct acceptor *acceptor, int most)
{
    for (int count = 0; count < most; count++) {
        int fd = accept4(acceptor->op.fd, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC);
        int error = fd < 0 ? errno : 0;
        if (error == EAGAIN)
            break;
        if (error != ECONNABORTED && (!error || !acceptor->stopped))
            acceptor->accepted(acceptor, error ? -error : fd);
        if (error && error != ECONNABORTED)
            return false;
    }
    return true;
}

/* Calls accept4() directly, since io_uring's own accept would wake the loop for each connection,
 * even within a batch. */
static void on_waiting(struct op *op, int result, const char *data)
{
    struct acceptor *acceptor = CONTAINER_OF(op, struct acceptor, op);
    bool can_go_on = accept_waiting(acceptor, acceptor->stopped ? LAST_ACCEPTS_MAX : ACCEPTS_MAX);
    if (acceptor->stopped)
        op_close_fd(op->fd);
    else if (can_go_on)
        op_start(op);
    else /* trying again at once would spin */
        timer_start(&acceptor->retry, RETRY_MS);
}

void acceptor_start(struct acceptor *acceptor, int listening_fd,
                    void (*accepted)(struct acceptor *acceptor, int fd))
{
    *acceptor = (struct acceptor){
        .op = {.kind = OP_AWAIT_INPUT, .fd = listening_fd, .done = on_waiting},
        .retry.fire = on_retry,
        .accepted = accepted,
    };
    op_start(&acceptor->op);
}

void acceptor_stop(struct acceptor *acceptor)
{
    if (acceptor->stopped)
        return;
    acceptor->stopped = true;
    timer_stop(&acceptor->retry);
    if (acceptor->op.active)
        op_cancel(&acceptor->op);
    else
        op_close_fd(acceptor->op.fd);
}
