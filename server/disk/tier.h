/* The disk as the cache's second tier. */
#pragma once

#include "server/disk/disk.h"
#include "server/request/tier.h"

/* This process's way into the disk. */
struct disk_tier {
    const struct disk *disk;
    struct store index;
};

extern struct disk_tier disk_tier;

/* Sets `tier`, for cache_attach() to open. */
void disk_tier_open(const struct disk *disk);

/* Has the disk writer log an entry again, or its removal. */
void disk_tier_note_change(struct entry *entry);
