/* A process's one completion loop, with its timers and deferred tasks. */
#pragma once

#include <errno.h>
#include <stdbool.h>
#include <stdint.h>
#include <sys/queue.h>

enum loop_kind {
    LOOP_IO_URING,
    LOOP_EPOLL,
};

/* Returns 0 or an errno, which is this one if the build lacks that kind. */
#define LOOP_NOT_BUILT ENOPKG
int loop_open(enum loop_kind kind);
void loop_close(void);
const char *loop_name(enum loop_kind kind);

/* Submits what the last turn started, waits up to `timeout_ms` for something to happen, and runs
 * completions, timers and tasks. So the last bytes that a turn writes are sent only after it
 * returns. */
void loop_turn(int timeout_ms);

/* Milliseconds since boot, as of the start of this turn. Steps of the wall clock do not move it. */
int64_t loop_now_ms(void);

/* Zero it and set `fire` before use. */
struct timer {
    int64_t deadline_ms;
    uint32_t place; /* in the heap; 0 while stopped */
    void (*fire)(struct timer *timer);
};

/* Also restarts a running timer. Pushing a deadline back is O(1). */
void timer_start(struct timer *timer, int64_t after_ms);
void timer_stop(struct timer *timer);

static inline bool timer_is_running(const struct timer *timer)
{
    return timer->place != 0;
}

/* Work for the end of the turn, outside any callback. Zero it and set `run` before use. */
struct task {
    TAILQ_ENTRY(task) link;
    bool queued;
    void (*run)(struct task *task);
};

/* A task that is already queued runs once. */
void task_defer(struct task *task);
void task_cancel(struct task *task);

/* Runs it now. It has the shape of a notification, so that other events can drive its owner. */
static inline void task_run(void *task)
{
    struct task *own = task;
    own->run(own);
}
