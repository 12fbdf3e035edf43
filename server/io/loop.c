/* Runs the loop's turns, and passes operations to the back end that was opened. */
#include "server/io/loop.h"

#include <time.h>

#include "server/io/backend.h"
#include "server/io/timers.h"
#include "shm/base/assertion.h"

static const struct backend *const backends[] = {
    [LOOP_IO_URING] = &uring_backend,
    [LOOP_EPOLL] = &epoll_backend,
};

static const struct backend *backend;
static TAILQ_HEAD(, task) tasks = TAILQ_HEAD_INITIALIZER(tasks);
static int64_t now_ms;

static void read_clock(void)
{
    struct timespec now;
    clock_gettime(CLOCK_BOOTTIME, &now);
    now_ms = (int64_t)now.tv_sec * 1000 + now.tv_nsec / 1000000;
}

int loop_open(enum loop_kind kind)
{
    read_clock();
    backend = backends[kind];
    return backend->open();
}

void loop_close(void)
{
    backend->close();
    timers_close();
}

const char *loop_name(enum loop_kind kind)
{
    return backends[kind]->name;
}

int64_t loop_now_ms(void)
{
    return now_ms;
}

static void run_tasks(void)
{
    for (struct task *task; (task = TAILQ_FIRST(&tasks));) {
        task_cancel(task);
        task->run(task);
    }
}

void loop_turn(int timeout_ms)
{
    /* Receive buffers are shared on the understanding that no callback runs the loop. */
    static bool is_turning;
    ASSERT(!is_turning);
    is_turning = true;
    backend->wait(TAILQ_EMPTY(&tasks) ? timers_sleep_ms(now_ms, timeout_ms) : 0, now_ms);
    read_clock();
    backend->dispatch();
    timers_fire(now_ms);
    run_tasks();
    is_turning = false;
}

void timer_start(struct timer *timer, int64_t after_ms)
{
    timers_schedule(timer, now_ms + after_ms);
}

void task_defer(struct task *task)
{
    if (!task->queued)
        TAILQ_INSERT_TAIL(&tasks, task, link);
    task->queued = true;
}

void task_cancel(struct task *task)
{
    if (task->queued)
        TAILQ_REMOVE(&tasks, task, link);
    task->queued = false;
}

void op_start(struct op *op)
{
    ASSERT(!op->active);
    op->active = true;
    op->cancelled = false;
    backend->start(op);
}

void op_cancel(struct op *op)
{
    if (!op->active || op->cancelled)
        return;
    op->cancelled = true;
    backend->cancel(op);
}

void op_close_fd(int fd)
{
    backend->close_fd(fd);
}
