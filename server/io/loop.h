/*
 * The event loop, of which a process has one, with its timers and deferred tasks.
 *
 * The parts of this folder, from the bottom up:
 *
 *   backend.h    operations on a descriptor that complete later, by uring.c or epoll.c
 *   loop.h       runs one turn at a time: completions, then due timers, then deferred tasks
 *   watch.h, acceptor.h, offload.h
 *                a descriptor's readiness, new connections, and blocking work on threads
 *   descriptors.h
 *                the budget of open files, and the closing of idle ones when it runs short
 *   stream.h     a connected socket with buffering and back-pressure. It queues output in
 *                outboxes (outbox.h), may run TLS (tls.h), and may be spliced (splice.h)
 *   http2_session.h, http2_stream.h
 *                HTTP/2 on a stream, for clients and origins alike
 *   dial.h       connects to a host by name, through resolver.h, hosts_file.h and dns.h
 *
 * Everything but an offloaded job runs on the loop's thread, and no callback runs the loop. Streams
 * only record what their owners ask for, and act on it in a task at the end of the turn, so that
 * many writes become one send. Nothing is freed while the kernel has an operation on it.
 */
#pragma once

#include <errno.h>
#include <stdbool.h>
#include <stdint.h>
#include <sys/queue.h>

enum loop_kind {
    LOOP_IO_URING,
    LOOP_EPOLL,
};

/* Returns 0 or an errno, which is LOOP_NOT_BUILT if the build lacks that kind of loop. */
#define LOOP_NOT_BUILT ENOPKG
int loop_open(enum loop_kind kind);
void loop_close(void);
const char *loop_name(enum loop_kind kind);

/* Submits the operations that the last turn started, waits up to `timeout_ms` for something to
 * happen, and runs completions, timers and tasks. So the last bytes that a turn writes are sent
 * only by the next turn. */
void loop_turn(int timeout_ms);

/* Milliseconds since boot, as of the start of this turn. Steps of the wall clock have no effect. */
int64_t loop_now_ms(void);

/* Zero a timer and set `fire` before use. Stop it before freeing it. */
struct timer {
    int64_t deadline_ms;
    uint32_t place; /* its index in the heap; 0 while stopped */
    void (*fire)(struct timer *timer);
};

/* Also restarts a running timer. Pushing a deadline back is O(1). */
void timer_start(struct timer *timer, int64_t after_ms);
void timer_stop(struct timer *timer);

static inline bool timer_is_running(const struct timer *timer)
{
    return timer->place != 0;
}

/* Work for the end of the turn, outside any other callback. Zero a task and set `run` before use.
 * Cancel it before freeing it. */
struct task {
    TAILQ_ENTRY(task) link;
    bool queued;
    void (*run)(struct task *task);
};

/* Queues the task. Deferring a task that is already queued does not make it run twice. */
void task_defer(struct task *task);
void task_cancel(struct task *task);

/* Runs a task now. The signature is that of a notification, so that a stream or the like can drive
 * the task directly. */
static inline void task_run(void *task)
{
    struct task *own = task;
    own->run(own);
}
