#include "server/registry/time_slice.h"

#include "shm/base/clock.h"

enum {
    SLICE_NS = 1000 * 1000
};

static void on_next_turn(struct timer *timer);

static TAILQ_HEAD(, slice_waiter) queue = TAILQ_HEAD_INITIALIZER(queue);
static struct timer next_turn = {.fire = on_next_turn}; /* runs while a slice is open */
static int64_t slice_ends_ns;

static void open_slice(void)
{
    slice_ends_ns = clock_ns() + SLICE_NS;
    timer_start(&next_turn, 0);
}

/* The waiter that uses the slice up goes to the back of the queue, so all take turns. */
static void run_waiters(struct task *task)
{
    if (!TAILQ_EMPTY(&queue))
        open_slice();
    for (struct slice_waiter *waiter;
         (waiter = TAILQ_FIRST(&queue)) && clock_ns() < slice_ends_ns;) {
        time_slice_leave(waiter);
        task_run(waiter->task);
    }
}

/* The next slice is opened from a task, since a timer that a timer starts fires in the same turn.
 */
static void on_next_turn(struct timer *timer)
{
    static struct task running = {.run = run_waiters};
    task_defer(&running);
}

bool time_slice_has_room(struct slice_waiter *waiter)
{
    if (!timer_is_running(&next_turn))
        open_slice();
    if (clock_ns() < slice_ends_ns)
        return true;
    if (!waiter->is_queued)
        TAILQ_INSERT_TAIL(&queue, waiter, link);
    waiter->is_queued = true;
    return false;
}

void time_slice_leave(struct slice_waiter *waiter)
{
    if (waiter->is_queued)
        TAILQ_REMOVE(&queue, waiter, link);
    waiter->is_queued = false;
}
