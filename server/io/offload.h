/* Work that blocks, done on threads so that the loop never waits for it. */
#pragma once

#include <pthread.h>
#include <stdbool.h>
#include <sys/queue.h>

/* A job must not move or be freed until `done` is called. */
struct offload_job {
    void (*work)(struct offload_job *job); /* runs on a thread */
    void (*done)(struct offload_job *job); /* then runs on the loop */
    STAILQ_ENTRY(offload_job) link;
};

STAILQ_HEAD(offload_jobs, offload_job);

/* A pool of threads. Set `threads_wanted` and zero the rest. Threads start as jobs need them. */
struct offload {
    unsigned threads_wanted, threads;
    unsigned under_way;   /* jobs whose `done` has yet to be called */
    pthread_mutex_t lock; /* guards `queued` and `finished` */
    pthread_cond_t has_work;
    struct offload_jobs queued, finished;
    int wakeup; /* an eventfd by which the threads wake the loop */
    struct watch *watch;
};

/* Returns false, and drops the job, if the pool has no thread and cannot start one. */
bool offload_start(struct offload *offload, struct offload_job *job);
