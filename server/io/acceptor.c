#include "server/io/acceptor.h"

#include <errno.h>
#include <sys/socket.h>

#include "server/io/memory.h"

enum {
    REST_MS = 50,
    LAST_ACCEPTS_MAX = 4096,
};

static void on_rested(struct timer *timer)
{
    op_start(&CONTAINER_OF(timer, struct acceptor, rest)->op);
}

/* io_uring wakes only one of a socket's acceptors. If that was ours, just as it was cancelled, the
 * worker that takes over would not hear of these until another connection came. */
static void accept_the_last(struct acceptor *acceptor)
{
    for (int count = 0; count < LAST_ACCEPTS_MAX; count++) {
        int fd = accept4(acceptor->op.fd, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC);
        if (fd >= 0)
            acceptor->accepted(acceptor, fd);
        else if (errno != ECONNABORTED)
            break;
    }
    op_close_fd(acceptor->op.fd);
}

static void on_accept(struct op *op, int result, const char *data)
{
    struct acceptor *acceptor = CONTAINER_OF(op, struct acceptor, op);
    bool passing = result == -ECONNABORTED || result == -EAGAIN || result == -ECANCELED;
    if (result >= 0 || (!passing && !acceptor->stopped))
        acceptor->accepted(acceptor, result);
    if (op->active)
        return;
    if (acceptor->stopped)
        accept_the_last(acceptor);
    else if (result >= 0 || passing)
        op_start(op);
    else /* out of descriptors or memory: trying again at once would spin */
        timer_start(&acceptor->rest, REST_MS);
}

void acceptor_start(struct acceptor *acceptor, int listening_fd,
                    void (*accepted)(struct acceptor *acceptor, int fd))
{
    *acceptor = (struct acceptor){
        .op = {.kind = OP_ACCEPT, .fd = listening_fd, .done = on_accept},
        .rest.fire = on_rested,
        .accepted = accepted,
    };
    op_start(&acceptor->op);
}

void acceptor_stop(struct acceptor *acceptor)
{
    if (acceptor->stopped)
        return;
    acceptor->stopped = true;
    timer_stop(&acceptor->rest);
    if (acceptor->op.active)
        op_cancel(&acceptor->op);
    else
        op_close_fd(acceptor->op.fd);
}
