/* This process's handle on the disk's index, for the workers and the disk writer alike. */
#pragma once

#include "server/disk/disk.h"

/* disk_tier_open() fills this in the master, and each child opens `index` for its own slot. */
struct disk_tier {
    const struct disk *disk;
    struct store index;
};

extern struct disk_tier disk_tier;

/* Asks the disk writer to log an entry of the index again, or to log its removal. */
void disk_index_record_change(struct entry *entry);

/* Asks the disk writer to measure an entry's body again, which is cheaper than logging it. */
void disk_index_record_growth(struct entry *entry);

/* Calls `visit` on each entry that is listed in the index, pinned for the call. */
void disk_index_visit_all(void (*visit)(void *context, struct entry *entry), void *context);

/* Returns the word with which this worker marks the slices that it is going to write. */
uint32_t slice_own_mark(void);

/* Is a slice's word the mark of a worker that is still alive? */
bool slice_is_coming(uint32_t word);
