/* How far each setting could be raised, with all others unchanged, before the server would warn of
 * too little memory. The master works it out, and cachectl advises nothing beyond it. */
#pragma once

#include <stdint.h>

#define DISK_SIZE_MAX (UINT64_C(1) << 50)

/* A limit is 0 if not even the setting's least value fits. Without a disk, the disk's limits are
 * for one that would be added. */
struct headroom {
    uint64_t size_max, disk_size_max, disk_index_max;
    uint64_t disk_size; /* the setting, even if there is no disk */
};

/* Rounds down to a size that format_size() prints exactly, so that advice can be typed as shown. */
static inline uint64_t size_round_down(uint64_t size)
{
    uint64_t unit = 1;
    while (size / unit >= 1024)
        unit *= 1024;
    return size - size % (size / unit >= 10 || unit == 1 ? unit : unit / 2);
}
