/*
 * Remembers which slices of large files this worker has lately read and found to match their
 * checksums. Those slices may be spliced to a socket without being read again, as long as their
 * file is unchanged and they stay in the page cache.
 */
#pragma once

#include "server/disk/slice_map.h"
#include "server/http/range.h"

enum {
    /* The most bytes of whole slices that a range given to verified_still_holds() may touch. */
    VERIFIED_RUN_MAX = 16 * SLICE
};

/* Returns a number that changes when the file is written to or replaced; 0 if `fd` is not open. */
uint64_t file_stamp(int fd);

/* Records that `slice` has just been read from `fd`, and has matched its checksum. Does nothing for
 * a pack, or a file that is small, still growing, or changed in the last few seconds. */
void verified_record(int fd, struct place place, uint64_t slice);

/* Has the slice been recorded? This makes no system call, so check with verified_still_holds()
 * before relying on the answer. */
bool verified_has(struct place place, uint64_t slice);

/* Is the file, whose stamp is now `stamp`, unchanged since its slices were recorded, and is all of
 * `range` in the page cache? If not, the whole file is forgotten. */
bool verified_still_holds(int fd, uint64_t stamp, struct place place, struct range range);

/* Forgets all slices of a file. Call this when a read has gone to the disk: the kernel then reads
 * ahead, and so fills the page cache with bytes that nobody has checked. */
void verified_forget(uint64_t file);
