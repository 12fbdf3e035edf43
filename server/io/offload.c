/* A pool of threads that take jobs from one queue, and return them to the loop through another. */
#include "server/io/offload.h"

#include <poll.h>
#include <sys/eventfd.h>

#include "server/io/watch.h"
#include "shm/base/assertion.h"

static void *run_jobs(void *context)
{
    struct offload *offload = context;
    pthread_mutex_lock(&offload->lock);
    for (;;) {
        struct offload_job *job;
        while (!(job = STAILQ_FIRST(&offload->queued)))
            pthread_cond_wait(&offload->has_work, &offload->lock);
        STAILQ_REMOVE_HEAD(&offload->queued, link);
        pthread_mutex_unlock(&offload->lock);
        job->work(job);
        pthread_mutex_lock(&offload->lock);
        if (STAILQ_EMPTY(&offload->finished))
            eventfd_write(offload->wakeup, 1);
        STAILQ_INSERT_TAIL(&offload->finished, job, link);
    }
    return NULL;
}

static void on_wakeup(void *context, int events)
{
    struct offload *offload = context;
    eventfd_read(offload->wakeup, &(eventfd_t){0});
    pthread_mutex_lock(&offload->lock);
    struct offload_job *job = STAILQ_FIRST(&offload->finished);
    STAILQ_INIT(&offload->finished);
    pthread_mutex_unlock(&offload->lock);
    for (struct offload_job *next; job; job = next) {
        next = STAILQ_NEXT(job, link);
        ASSERT(offload->under_way > 0);
        offload->under_way--;
        job->done(job);
    }
}

static bool set_up(struct offload *offload)
{
    if ((offload->wakeup = eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC)) < 0)
        return false;
    pthread_mutex_init(&offload->lock, NULL);
    pthread_cond_init(&offload->has_work, NULL);
    STAILQ_INIT(&offload->queued);
    STAILQ_INIT(&offload->finished);
    offload->watch = watch_start(offload->wakeup, POLLIN, on_wakeup, offload);
    return true;
}

bool offload_start(struct offload *offload, struct offload_job *job)
{
    pthread_t thread;
    if (!offload->watch && !set_up(offload))
        return false;
    if (offload->threads <= offload->under_way && offload->threads < offload->threads_wanted &&
        pthread_create(&thread, NULL, run_jobs, offload) == 0) {
        pthread_detach(thread);
        offload->threads++;
    }
    if (offload->threads == 0)
        return false;
    offload->under_way++;
    pthread_mutex_lock(&offload->lock);
    STAILQ_INSERT_TAIL(&offload->queued, job, link);
    pthread_mutex_unlock(&offload->lock);
    pthread_cond_signal(&offload->has_work);
    return true;
}
