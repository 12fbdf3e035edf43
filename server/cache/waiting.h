/* Waiting for another request's fetch, in this worker or any other. Nobody polls. */
#pragma once

#include "server/io/loop.h"
#include "shm/store/cache_lock.h"

/* Zero it before use. When what it waits for changes, its task is deferred and it stops. */
struct waiter {
    LIST_ENTRY(waiter) link;
    struct task *task; /* NULL while it is not waiting */
    const _Atomic uint32_t *word;
    struct cache_lock lock;
    struct body *body;
    uint64_t seen;
};

void waiting_open(void);
void waiting_close(void);

void wait_for_cache_lock(struct waiter *waiter, struct task *task, struct cache_lock lock);

/* Until more than `seen` bytes are filled, or the fill ends. The caller keeps `body` pinned. */
void wait_for_body(struct waiter *waiter, struct task *task, struct body *body, uint64_t seen);

/* Until a word of `body` is no longer `seen`, or anything at all wakes this worker: the
 * death of whoever was to change it does that. */
void wait_for_word(struct waiter *waiter, struct task *task, struct body *body,
                   const _Atomic uint32_t *word, uint32_t seen);

void waiter_stop(struct waiter *waiter);

/* Has those slots look at their waiters, at the end of this turn. */
void waiting_wake(slot_set slots);
