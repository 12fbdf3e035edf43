#include "server/cache/waiting.h"

#include <poll.h>
#include <sys/eventfd.h>

#include "server/io/watch.h"
#include "server/request/context.h"
#include "shm/base/assertion.h"
#include "shm/object/body.h"

static LIST_HEAD(, waiter) waiters;
static struct watch *own_wakeup;
static slot_set to_wake; /* at the end of this turn of the loop */

/* The wish to be woken is recorded before the look at the awaited value, so that no change can slip
 * in between. */
static bool must_wait(const struct waiter *waiter)
{
    uint32_t slot = proxy.store.slot_index;
    if (!waiter->body)
        return cache_lock_await(waiter->lock, slot);
    body_await(waiter->body, slot);
    if (waiter->word)
        return *waiter->word == waiter->seen;
    return waiter->body->state == BODY_FILLING && waiter->body->filled <= waiter->seen;
}

static void check(struct waiter *waiter, bool is_woken)
{
    if (!(is_woken && waiter->word) && must_wait(waiter))
        return;
    task_defer(waiter->task);
    waiter_stop(waiter);
}

static void check_all(void)
{
    for (struct waiter *waiter = LIST_FIRST(&waiters), *next; waiter; waiter = next) {
        next = LIST_NEXT(waiter, link);
        check(waiter, true);
    }
}

static void on_wakeup(void *context, int events)
{
    eventfd_t count;
    eventfd_read(proxy.wakeups[proxy.store.slot_index], &count);
    check_all();
}

static void wake_slots(struct task *task)
{
    slot_set slots = to_wake;
    to_wake = 0;
    for (uint32_t slot = 0; slot < segment_slots_used(proxy.segment); slot++) {
        if (!(slots & slot_bit(slot)))
            continue;
        if (slot == proxy.store.slot_index)
            check_all();
        else
            eventfd_write(proxy.wakeups[slot], 1);
    }
}

void waiting_wake(slot_set slots)
{
    static struct task waking = {.run = wake_slots};
    to_wake |= slots;
    if (slots)
        task_defer(&waking);
}

void waiting_open(void)
{
    own_wakeup = watch_start(proxy.wakeups[proxy.store.slot_index], POLLIN, on_wakeup, NULL);
}

void waiting_close(void)
{
    watch_stop(own_wakeup);
}

static void begin(struct waiter *waiter, struct waiter condition)
{
    waiter_stop(waiter);
    *waiter = condition;
    ASSERT(waiter->task);
    LIST_INSERT_HEAD(&waiters, waiter, link);
    check(waiter, false);
}

static pid_t process_in_slot_of(struct cache_lock lock)
{
    return proxy.segment->slots[cache_lock_holder(lock)].pid;
}

void wait_for_cache_lock(struct waiter *waiter, struct task *task, struct cache_lock lock)
{
    begin(waiter, (struct waiter){.task = task, .lock = lock, .holder = process_in_slot_of(lock)});
}

bool waiter_lost_holder(const struct waiter *waiter)
{
    return !waiter->holder || waiter->holder != process_in_slot_of(waiter->lock);
}

void wait_for_body(struct waiter *waiter, struct task *task, struct body *body, uint64_t seen)
{
    begin(waiter, (struct waiter){.task = task, .body = body, .seen = seen});
}

void wait_for_atomic_change(struct waiter *waiter, struct task *task, struct body *body,
                            const _Atomic uint32_t *word, uint32_t seen)
{
    begin(waiter, (struct waiter){.task = task, .word = word, .body = body, .seen = seen});
}

void waiter_stop(struct waiter *waiter)
{
    if (waiter->task)
        LIST_REMOVE(waiter, link);
    waiter->task = NULL;
}
