/* Reads and writes slices for a worker. Whatever might wait for the disk is done on a thread. */
#pragma once

#include "server/disk/slice_map.h"
#include "server/io/loop.h"
#include "server/io/offload.h"
#include "server/io/outbox.h"

/* One read or write of one slice. While `busy` is set, a thread may be using the job. */
struct slice_job {
    struct offload_job offloaded;
    struct loan loan; /* lends `data`, so that a slice can be sent without a copy */
    struct place place;
    uint64_t slice;
    uint32_t checksum; /* what a read expects, or what a write has computed */
    int error; /* an errno; ENODATA if the file is too short, and EBADMSG if the checksum differs */
    void (*done)(struct slice_job *job); /* runs on the loop when `busy` has been cleared */
    void *owner;                         /* NULL once a busy job has been dropped */
    bool busy;
    bool is_uncached;       /* a read did not find the right bytes in the page cache */
    int opened;             /* a descriptor that the thread hands to the loop, or -1 */
    struct timer retry;     /* runs while a busy job waits for a descriptor */
    int64_t short_since_ms; /* when that wait began, or 0 */
    char data[SLICE];
};

struct slice_job *slice_job_new(struct place place, uint64_t slice,
                                void (*done)(struct slice_job *job), void *owner);

/* Gives up a job, which may be NULL. `done` is not called afterwards. The job is freed once its
 * thread has finished and its data is no longer on loan. */
void slice_job_drop(struct slice_job *job);

/* Returns a descriptor for `file` if a recent read has left one open, or else -1. The descriptor
 * may be closed once the caller returns to the loop. */
int slice_file_if_open(uint64_t file);

/* Reads the slice, and compares it with `checksum`. If the file is open and the slice is in the
 * page cache, the job ends at once and `done` is not called. The same goes if no thread can be
 * started, which sets `error`. Otherwise `busy` is set. */
void slice_read(struct slice_job *job, uint32_t checksum);

/* Begins to write the slice from `data`. Returns false, with `error` set, if no thread can be
 * started. */
bool slice_write(struct slice_job *job);
