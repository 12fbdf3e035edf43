/* The disk as the cache's second tier. */
#pragma once

#include "server/cache/tier.h"
#include "server/disk/disk.h"

/* This process's way into the disk. */
struct disk_tier {
    const struct disk *disk;
    struct store index;
};

extern struct disk_tier disk_tier;

/* Adds the disk to `tiers`, for cache_attach() to open. */
void disk_tier_open(const struct disk *disk);

/* Has the disk writer log an entry again, or its removal. */
void disk_tier_note_change(struct entry *entry);
