/* Waiting for another request's fetch, in this worker or any other. Nobody polls. */
#pragma once

#include "server/io/stream.h"
#include "shm/claims.h"

/* Zero it before use. When what it waits for changes, its stream is woken and it stops. */
struct waiter {
    LIST_ENTRY(waiter) link;
    struct stream *stream; /* NULL while it is not waiting */
    struct ticket ticket;
    struct body *body;
    uint64_t seen;
};

/* `bells` has an eventfd for each slot. */
void waiting_open(const int *bells);
void waiting_close(void);

void wait_for_claim(struct waiter *waiter, struct stream *stream, struct ticket ticket);

/* Until more than `seen` bytes are filled, or the fill ends. The caller keeps `body` pinned. */
void wait_for_body(struct waiter *waiter, struct stream *stream, struct body *body, uint64_t seen);

void waiter_stop(struct waiter *waiter);

/* Has those slots look at their waiters, at the end of this turn. */
void waiting_wake(slot_set slots);
