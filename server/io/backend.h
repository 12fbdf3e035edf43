/* What io_uring and epoll each provide: operations that are started now and complete later. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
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

/* An operation. While it is active it must not move, and its descriptor must stay open. */
struct op {
    enum op_kind kind;
    int fd;
    bool active; /* already false during the last call of `done` */
    bool cancelled;
    bool queued;                  /* private to the back end, as is `link` */
    bool is_last;                 /* the FIN follows this send at once, and may share its packet */
    short events;                 /* to poll for */
    const struct msghdr *message; /* to send */
    /* `result` is a negative errno on failure. Received `data` lasts only for the call. */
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
    /* The operation still completes, with -ECANCELED or with its real result. */
    void (*cancel)(struct op *op);
    void (*close_fd)(int fd);
    /* Submits what was started, and waits for a completion. */
    void (*wait)(int timeout_ms, int64_t now_ms);
    void (*dispatch)(void); /* calls `done` for what has completed */
};

extern const struct backend uring_backend, epoll_backend;

/* These functions go to the open loop's back end. None of them calls `done` before it returns. */
void op_start(struct op *op);
void op_cancel(struct op *op);
void op_close_fd(int fd);
