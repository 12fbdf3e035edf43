/*
 * The slices of large files that this worker has lately read and found sound. They may be sent
 * without being read again while their file is unchanged and they stay in the page cache.
 */
#pragma once

#include "server/disk/slice_map.h"
#include "server/http/range.h"

enum {
    /* The slices that one range may touch come to no more than this. */
    VERIFIED_RUN_MAX = 16 * SLICE
};

/* It changes when the file is written to or replaced. 0 if `fd` is not open. */
uint64_t file_stamp(int fd);

/* The slice has just been read from `fd`, and matched its checksum. */
void verified_record(int fd, struct place place, uint64_t slice);

/* This makes no system call, and so does not know whether it still holds. */
bool verified_has(struct place place, uint64_t slice);

/* Do the same bytes still lie in memory? If not, the whole file is forgotten. */
bool verified_still_holds(int fd, uint64_t stamp, struct place place, struct range range);

/* For when a read has gone to the disk, since the kernel then reads ahead. */
void verified_forget(uint64_t file);
