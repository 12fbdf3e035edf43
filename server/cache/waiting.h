/* Waiting for another request's fetch, in this worker or any other. A waiter marks its worker's
 * slot in the cache lock or the body, and whoever changes that wakes the marked slots. */
#pragma once

#include "server/io/loop.h"
#include "shm/store/cache_lock.h"

/* Zero a waiter before use. When the awaited thing changes, the waiter defers its task and
 * stops. */
struct waiter {
    LIST_ENTRY(waiter) link;
    struct task *task;            /* NULL while the waiter is stopped */
    const _Atomic uint32_t *word; /* a shared word whose change is awaited, or NULL */
    struct cache_lock lock;
    pid_t holder; /* of `lock` when the wait began; 0 if that process had already died */
    struct body *body;
    uint64_t seen; /* the word's last value, or else how many bytes of the body had come */
};

/* These start and stop listening for wake-ups from other processes. */
void waiting_open(void);
void waiting_close(void);

/* Waits until another request has released `lock`. */
void wait_for_cache_lock(struct waiter *waiter, struct task *task, struct cache_lock lock);

/* After such a wait: was the lock released because its holder died, and not by a reply? */
bool waiter_lost_holder(const struct waiter *waiter);

/* Waits until more than `seen` bytes are filled, or the fill ends. The caller keeps `body`
 * pinned. */
void wait_for_body(struct waiter *waiter, struct task *task, struct body *body, uint64_t seen);

/* Waits until the shared `*word`, whose writer wakes the waiters of `body`, differs from `seen`.
 * Any wake-up of this worker ends the wait too, since one may mean that the word's writer has
 * died. */
void wait_for_atomic_change(struct waiter *waiter, struct task *task, struct body *body,
                            const _Atomic uint32_t *word, uint32_t seen);

void waiter_stop(struct waiter *waiter);

/* Has the processes at `slots` check their waiters, at the end of this turn of the loop. */
void waiting_wake(slot_set slots);
