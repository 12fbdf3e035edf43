/* Work that blocks, done on threads so that the loop never waits for it. */
#pragma once

#include <pthread.h>
#include <stdbool.h>
#include <sys/queue.h>

/* Must stay where it is until `done`. */
struct offload_job {
    void (*work)(struct offload_job *job); /* on a thread */
    void (*done)(struct offload_job *job); /* then on the loop */
    STAILQ_ENTRY(offload_job) link;
};

STAILQ_HEAD(offload_jobs, offload_job);

/* Set `threads_wanted` and zero the rest. Threads start with the first job. */
struct offload {
    unsigned threads_wanted, threads;
    unsigned under_way;
    pthread_mutex_t lock;
    pthread_cond_t has_work;
    struct offload_jobs queued, finished;
    int wakeup;
    struct watch *watch;
};

/* Returns false if no thread can be had. */
bool offload_start(struct offload *offload, struct offload_job *job);
