#include "server/io/acceptor.h"

#include <errno.h>

#include "server/io/memory.h"

enum {
    REST_MS = 50
};

static void on_rested(struct timer *timer)
{
    op_start(&CONTAINER_OF(timer, struct acceptor, rest)->op);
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
        op_close_fd(op->fd);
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
