/* Shares out a worker's time among all its work on indexes. However many indexes there are, they
 * get one short slice in each turn of the loop, and the worker's other clients get the rest. */
#pragma once

#include "server/io/loop.h"

/* A place in the queue for the next slices. Set `task`, and zero the rest. */
struct slice_waiter {
    struct task *task;
    TAILQ_ENTRY(slice_waiter) link;
    bool is_queued;
};

/* May the caller do another small piece of work now? If not, the waiter's task is run when it
 * may. */
bool time_slice_has_room(struct slice_waiter *waiter);
void time_slice_leave(struct slice_waiter *waiter);
