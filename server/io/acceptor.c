/* Waits until a listening socket is readable, and then accepts a batch of connections. */
#include "server/io/acceptor.h"

#include <errno.h>
#include <string.h>
#include <sys/socket.h>

#include "server/io/descriptors.h"
#include "server/io/memory.h"
#include "server/io/report.h"

enum {
    REPORT_GAP_MS = 10 * 1000,
    ACCEPTS_MAX = 64,        /* in one turn of the loop */
    LAST_ACCEPTS_MAX = 4096, /* when stopping, to empty the socket's queue */
};

static void on_retry(struct timer *timer)
{
    op_start(&CONTAINER_OF(timer, struct acceptor, retry)->op);
}

static void record_failure(int error)
{
    static int64_t quiet_until_ms;
    if (is_out_of_descriptors(error)) {
        descriptors_record_shortage(DESCRIPTOR_FOR_CLIENT, error);
    } else if (loop_now_ms() >= quiet_until_ms) {
        report("new connections must wait: %s", strerror(error));
        quiet_until_ms = loop_now_ms() + REPORT_GAP_MS;
    }
}

/* Returns false if accepting failed, as when the process is out of descriptors or memory. */
static bool accept_waiting(struct acceptor *acceptor, int most)
{
    for (int count = 0; count < most; count++) {
        /* Only the first connection is known to be waiting. The next poll tells of any more. */
        if (!descriptors_have_room(DESCRIPTOR_FOR_CLIENT)) {
            if (count == 0 && !acceptor->stopped)
                record_failure(EMFILE);
            return count > 0;
        }
        int fd = accept4(acceptor->op.fd, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC);
        if (fd >= 0) {
            acceptor->accepted(acceptor, fd);
        } else if (errno == EAGAIN) {
            break;
        } else if (errno != ECONNABORTED) {
            record_failure(errno);
            return false;
        }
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
        timer_start(&acceptor->retry, DESCRIPTOR_RETRY_MS);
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
