/* A worker's threads for the disk, its spare jobs, and its cache of open files. */
#include "server/disk/slice_io.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/uio.h>
#include <unistd.h>

#include "server/disk/file_limit.h"
#include "server/disk/index.h"
#include "server/disk/verified.h"
#include "server/io/descriptors.h"
#include "server/io/loop.h"
#include "server/io/memory.h"
#include "shm/base/array.h"

enum {
    THREADS = 4,
    SPARE_JOBS = 64,
    OPEN_FILES = 128,
    KEEP_OPEN_MS = 2000
};

static struct offload threads = {.threads_wanted = THREADS};
static struct slice_job *spare_jobs[SPARE_JOBS];
static size_t spare_count;

/* Opening a file may wait for the disk, so a thread does it, and the loop keeps the descriptor here
 * for a moment. Closing a deleted file frees its blocks, so a thread does that too. Only the loop
 * uses this table. */
static struct open_file {
    uint64_t file; /* 0 for a free bucket */
    int fd;
    struct idle idle;
} open_files[OPEN_FILES];

struct closing {
    struct offload_job offloaded;
    int fd;
};

static void close_file(struct offload_job *offloaded)
{
    close(CONTAINER_OF(offloaded, struct closing, offloaded)->fd);
}

static void free_closing(struct offload_job *offloaded)
{
    descriptors_remove();
    free(CONTAINER_OF(offloaded, struct closing, offloaded));
}

static void forget_file(struct open_file *open)
{
    if (!open->file)
        return;
    struct closing *closing = must_allocate(sizeof *closing);
    *closing =
        (struct closing){.offloaded = {.work = close_file, .done = free_closing}, .fd = open->fd};
    bool started = offload_start(&threads, &closing->offloaded);
    ASSERT(started); /* the pool has a thread, since one of them opened the file */
    open->file = 0;
    idle_unlist(&open->idle);
}

static bool close_early(struct idle *idle)
{
    forget_file(CONTAINER_OF(idle, struct open_file, idle));
    return true;
}

static void forget_all_files(struct timer *timer)
{
    for (size_t i = 0; i < OPEN_FILES; i++)
        forget_file(&open_files[i]);
}

static struct open_file *bucket_of_file(uint64_t file)
{
    return &open_files[file_bucket(file, OPEN_FILES)];
}

static void keep_open(uint64_t file, int fd)
{
    static struct timer expiry = {.fire = forget_all_files};
    struct open_file *open = bucket_of_file(file);
    forget_file(open);
    *open = (struct open_file){.file = file, .fd = fd, .idle.close = close_early};
    descriptors_add();
    idle_list(&open->idle, IDLE_CACHED);
    if (!descriptors_have_room(DESCRIPTOR_FOR_SERVER))
        forget_file(open);
    if (!expiry.place)
        timer_start(&expiry, KEEP_OPEN_MS);
}

static void recycle(struct loan *loan)
{
    struct slice_job *job = CONTAINER_OF(loan, struct slice_job, loan);
    ASSERT(!job->busy);
    if (spare_count < SPARE_JOBS)
        ARRAY_APPEND(spare_jobs, spare_count) = job;
    else
        free(job);
}

struct slice_job *slice_job_new(struct place place, uint64_t slice,
                                void (*done)(struct slice_job *job), void *owner)
{
    ASSERT(owner); /* NULL would mean that the job has been dropped */
    struct slice_job *job =
        spare_count ? spare_jobs[--spare_count] : must_have(malloc(sizeof *job));
    memset(job, 0, offsetof(struct slice_job, data));
    job->loan = (struct loan){.references = 1, .give_back = recycle};
    job->place = place;
    job->slice = slice;
    job->done = done;
    job->owner = owner;
    return job;
}

void slice_job_drop(struct slice_job *job)
{
    if (!job)
        return;
    ASSERT(job->owner || !job->busy);
    if (job->busy)
        job->owner = NULL;
    else
        loan_release(&job->loan);
}

static int open_body(const struct slice_job *job, int flags)
{
    char name[FILE_NAME_SIZE];
    file_name(name, job->place.file);
    return openat(disk_tier.disk->folder, name, flags | O_NOFOLLOW | O_CLOEXEC, 0600);
}

/* Reads and checks the job's slice. `flags` are those of preadv2(). Returns 0 or an errno. */
static int read_from(int fd, struct slice_job *job, int flags)
{
    struct iovec whole = {.iov_base = job->data, .iov_len = slice_length(job->place, job->slice)};
    ssize_t got = preadv2(fd, &whole, 1, (off_t)slice_offset(job->place, job->slice), flags);
    if (got != (ssize_t)whole.iov_len)
        return got < 0 ? errno : ENODATA;
    return slice_checksum(job->place, job->slice, job->data) == job->checksum ? 0 : EBADMSG;
}

/* Tries the page cache first, unless the loop already has, to learn whether the disk is read. */
static void read_on_thread(struct offload_job *offloaded)
{
    struct slice_job *job = CONTAINER_OF(offloaded, struct slice_job, offloaded);
    job->opened = open_body(job, O_RDONLY);
    job->error = job->opened < 0 ? errno : 0;
    job->is_uncached = job->is_uncached || job->error || read_from(job->opened, job, RWF_NOWAIT);
    if (job->is_uncached && !job->error)
        job->error = read_from(job->opened, job, 0);
}

static void write_on_thread(struct offload_job *offloaded)
{
    struct slice_job *job = CONTAINER_OF(offloaded, struct slice_job, offloaded);
    size_t length = slice_length(job->place, job->slice);
    int fd = open_body(job, O_WRONLY | O_CREAT);
    job->error =
        fd < 0 ? errno : file_write(fd, job->data, length, slice_offset(job->place, job->slice));
    job->checksum = slice_checksum(job->place, job->slice, job->data);
    job->opened = -1;
    if (fd >= 0)
        close(fd);
}

static void on_retry(struct timer *timer);

/* Has a job that has failed with `error` run again soon. Returns false unless the error is a lack
 * of descriptors, and the job has time left. */
static bool await_descriptor(struct slice_job *job, int error)
{
    if (!is_out_of_descriptors(error))
        return false;
    descriptors_record_shortage(DESCRIPTOR_FOR_SERVER, error);
    if (!job->short_since_ms)
        job->short_since_ms = loop_now_ms();
    if (loop_now_ms() - job->short_since_ms >= DESCRIPTOR_WAIT_MS)
        return false;
    job->is_uncached = false;
    job->retry.fire = on_retry;
    timer_start(&job->retry, DESCRIPTOR_RETRY_MS);
    return true;
}

/* Returns false, with `error` set, if the job is neither with a thread nor waiting to be. The
 * first thread needs a descriptor of its own. */
static bool submit(struct slice_job *job)
{
    if (offload_start(&threads, &job->offloaded))
        return true;
    int refusal = descriptors_probe();
    job->error = refusal ? refusal : EAGAIN;
    job->opened = -1;
    return await_descriptor(job, job->error);
}

static void on_done(struct offload_job *offloaded)
{
    struct slice_job *job = CONTAINER_OF(offloaded, struct slice_job, offloaded);
    ASSERT(job->busy);
    if (job->owner && await_descriptor(job, job->error))
        return;
    job->busy = false;
    if (job->is_uncached)
        verified_forget(job->place.file);
    if (job->opened >= 0)
        keep_open(job->place.file, job->opened);
    if (job->owner)
        job->done(job);
    else
        slice_job_drop(job);
}

static void on_retry(struct timer *timer)
{
    struct slice_job *job = CONTAINER_OF(timer, struct slice_job, retry);
    if (!submit(job))
        on_done(&job->offloaded);
}

static bool start(struct slice_job *job, void (*work)(struct offload_job *offloaded))
{
    job->offloaded = (struct offload_job){.work = work, .done = on_done};
    job->busy = submit(job);
    return job->busy;
}

int slice_file_if_open(uint64_t file)
{
    return bucket_of_file(file)->file == file ? bucket_of_file(file)->fd : -1;
}

void slice_read(struct slice_job *job, uint32_t checksum)
{
    ASSERT(!job->busy && job->loan.references == 1);
    int fd = slice_file_if_open(job->place.file);
    job->checksum = checksum;
    job->is_uncached = fd >= 0 && read_from(fd, job, RWF_NOWAIT) != 0;
    if (job->is_uncached)
        verified_forget(job->place.file);
    if (fd < 0 || job->is_uncached)
        start(job, read_on_thread);
    else
        verified_record(fd, job->place, job->slice);
}

bool slice_write(struct slice_job *job)
{
    ASSERT(!job->busy);
    return start(job, write_on_thread);
}
