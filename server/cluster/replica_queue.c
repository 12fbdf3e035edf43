/* Starts the waiting jobs in order, as running ones give way. */
#include "server/cluster/replica_queue.h"

#include "server/io/memory.h"
#include "shm/base/assertion.h"

static void start_jobs(struct task *task)
{
    struct replica_queue *queue = CONTAINER_OF(task, struct replica_queue, task);
    for (struct replica_job *job;
         queue->running < queue->running_max && (job = STAILQ_FIRST(&queue->waiting));) {
        STAILQ_REMOVE_HEAD(&queue->waiting, link);
        queue->running++;
        queue->start(job);
    }
}

static void join_queue(struct timer *timer)
{
    struct replica_job *job = CONTAINER_OF(timer, struct replica_job, timer);
    STAILQ_INSERT_TAIL(&job->queue->waiting, job, link);
    task_defer(&job->queue->task);
}

void replica_queue_add(struct replica_queue *queue, struct replica_job *job)
{
    ASSERT(queue->jobs < REPLICA_JOBS_MAX && !job->queue);
    if (queue->jobs++ == 0)
        STAILQ_INIT(&queue->waiting);
    queue->task.run = start_jobs;
    job->queue = queue;
    job->timer.fire = join_queue;
    join_queue(&job->timer);
}

static void give_way(struct replica_queue *queue)
{
    ASSERT(queue->running > 0);
    queue->running--;
    task_defer(&queue->task);
}

void replica_job_postpone(struct replica_job *job, int64_t delay_ms)
{
    give_way(job->queue);
    timer_start(&job->timer, delay_ms);
}

void replica_job_end(struct replica_job *job)
{
    give_way(job->queue);
    job->queue->jobs--;
}
