/* What io_uring and epoll each provide: operations that are started now and complete later. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <sys/queue.h>
#include <sys/socket.h>

enum {
    /* Receive buffers belong to the loop, so a connection that is waiting holds none. */
    SMALL_BUFFER = 8 * 1024,
    BULK_BUFFER = 128 * 1024,
};

enum op_kind {
    OP_RECEIVE,      /* may complete many times, with up to SMALL_BUFFER bytes */
    OP_RECEIVE_BULK, /* completes once, with up to BULK_BUFFER bytes */
    OP_AWAIT_INPUT,  /* completes once, when a receive or an accept would */
    OP_SEND,         /* completes once, perhaps having sent only a part */
    OP_POLL,         /* completes once; the result is the events */
};

/* Must stay where it is, with its descriptor open, for as long as it is active. */
struct op {
    enum op_kind kind;
    int fd;
    bool active; /* already false during the last call of `done` */
    bool cancelled;
    bool queued;  /* the back end's, as is `link` */
    bool is_last; /* a send that the FIN follows at once, and may share a packet with */
    short events; /* to poll for */
    const struct msghdr *message; /* to send */
    /* `result` is a negative errno on failure. Received `data` lasts for the call. */
    void (*done)(struct op *op, int result, const char *data);
    TAILQ_ENTRY(op) link;
};

TAILQ_HEAD(op_queue, op);

static inline unsigned short op_send_flags(const struct op *op)
{
    return MSG_NOSIGNAL | (op->is_last ? MSG_MORE : 0);
}

struct backend {
    const char *name;
    int (*open)(void); /* returns 0 or an errno */
    void (*close)(void);
    void (*start)(struct op *op);
    void (*cancel)(struct op *op); /* it still completes, with -ECANCELED or its real result */
    void (*close_fd)(int fd);
    void (*wait)(int timeout_ms); /* submits what was started, and waits for a completion */
    void (*dispatch)(void);
};

extern const struct backend uring_backend, epoll_backend;

/* These go to the open loop's back end. `done` is never called from inside them. */
void op_start(struct op *op);
void op_cancel(struct op *op);
void op_close_fd(int fd);
