/* The bytes that had to come from origins for a cause that a setting could remove. The master
 * halves them every hour, and forgets a cause once its setting has changed. */
#pragma once

#include "shm/stats/tunnels.h"

enum {
    SIZE_BANDS = 65
};

struct losses {
    uint64_t all_bytes;     /* that were sent to clients or tunnelled, lost or not */
    uint64_t saved_bytes;   /* those of them that no origin had to send */
    uint64_t evicted_bytes; /* fetched again, having left the disk, or memory if there is no disk */
    uint64_t too_large[SIZE_BANDS];
    struct tunnel_host tunnelled[TUNNEL_HOSTS];
};

/* An object of band N has at most 2^N bytes, and more than half of that. */
static inline unsigned size_band(uint64_t size)
{
    return size <= 1 ? 0 : 64 - (unsigned)__builtin_clzll(size - 1);
}
