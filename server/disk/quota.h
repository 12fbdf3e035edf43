/*
 * How much workers may write to the disk. A download is charged slice by slice, and the disk writer
 * evicts to match, so a worker may be only a little ahead of the disk writer.
 */
#pragma once

#include <stdbool.h>
#include <stdint.h>

enum quota {
    QUOTA_GRANTED,
    QUOTA_WAIT,   /* the disk writer has yet to make room; ask again shortly */
    QUOTA_DENIED, /* the disk has failed, or room has been awaited for too long */
};

/* Says whether a slice may be written now. */
enum quota quota_for_slice(void);

/* May a download of `length` bytes begin, for an object that already takes `stored` bytes? */
bool quota_accepts(uint64_t stored, uint64_t length);
