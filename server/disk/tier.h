/* The disk as the cache's second tier. */
#pragma once

#include "server/disk/disk.h"

/* Adds the disk to `tiers`, for cache_attach() to open. `disk` must outlast the process's use of
 * the cache. */
void disk_tier_open(const struct disk *disk);
