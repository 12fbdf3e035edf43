/* Work that blocks, done on threads so that the loop never waits for it. */
#pragma once

#include <pthread.h>
#include <stdbool.h>
#include <sys/queue.h>

/* Must stay where it is until `done`. */
struct errand {
    void (*work)(struct errand *errand); /* on a thread */
    void (*done)(struct errand *errand); /* then on the loop */
    STAILQ_ENTRY(errand) link;
};

STAILQ_HEAD(errands, errand);

/* Set `threads_wanted` and zero the rest. Threads start with the first errand. */
struct offload {
    unsigned threads_wanted, threads;
    unsigned under_way;
    pthread_mutex_t lock;
    pthread_cond_t has_work;
    struct errands queued, finished;
    int bell;
    struct watch *watch;
};

/* Returns false if no thread can be had. */
bool offload_start(struct offload *offload, struct errand *errand);
