/* A worker's queue of jobs about replicas. It lets a few run at a time, so that a burst of new
 * objects neither floods the other nodes nor goes without replicas. */
#pragma once

#include "server/io/loop.h"

enum {
    REPLICA_JOBS_MAX = 16 * 1024
};

/* Zero a job before use. It is a member of its owner's struct. */
struct replica_job {
    struct replica_queue *queue;
    STAILQ_ENTRY(replica_job) link;
    struct timer timer; /* runs while the job is postponed */
};

/* Set the first two members, and zero the rest. */
struct replica_queue {
    /* Is called from the loop. The job then runs until it is postponed or ended. */
    void (*start)(struct replica_job *job);
    unsigned running_max;

    unsigned jobs, running;
    STAILQ_HEAD(, replica_job) waiting;
    struct task task;
};

/* The caller has checked that `queue->jobs` is below REPLICA_JOBS_MAX. */
void replica_queue_add(struct replica_queue *queue, struct replica_job *job);

/* Makes a running job give way to others. It joins the queue again after `delay_ms`. */
void replica_job_postpone(struct replica_job *job, int64_t delay_ms);

/* Takes a running job out of its queue. The caller may then free it. */
void replica_job_end(struct replica_job *job);
