/* Reading and writing slices without ever waiting for the disk. */
#pragma once

#include "server/disk/slice_map.h"
#include "server/io/offload.h"
#include "server/io/outbox.h"

struct slice_job {
    struct offload_job offloaded;
    struct loan loan; /* of `data`, so that it can be sent from where it was read to */
    struct place place;
    uint64_t slice;
    uint32_t checksum; /* to expect, or that was written */
    int error;         /* an errno; ENODATA if the file is short, and EBADMSG if it is wrong */
    void (*done)(struct slice_job *job);
    void *owner; /* clear it to have the job freed when it ends */
    bool busy;
    bool is_uncached; /* the page cache did not have it, or not as it should be */
    int opened;
    char data[SLICE];
};

struct slice_job *slice_job_new(struct place place, uint64_t slice,
                                void (*done)(struct slice_job *job), void *owner);

/* Frees it now, or when it has ended and been sent. Passes over NULL. */
void slice_job_drop(struct slice_job *job);

/* A descriptor that is good until the loop turns, or -1. */
int slice_file_if_open(uint64_t file);

/* What the kernel has in memory is read at once. Otherwise `busy` is set, and `done` comes later.
 */
void slice_read(struct slice_job *job, uint32_t checksum);

/* Returns false, with `error` set, if it could not be begun. */
bool slice_write(struct slice_job *job);
