/* Bytes that came from origins for a reason that a setting could remove; cachectl bases its advice
 * on them. The master halves the counts every hour, and zeroes one when its setting changes. */
#pragma once

#include "shm/stats/tunnels.h"

enum {
    SIZE_BANDS = 65
};

struct losses {
    uint64_t all_bytes;  /* all bytes sent to clients or tunnelled */
    int64_t saved_bytes; /* `all_bytes` less all that was fetched */
    /* Bytes fetched after their client had left, by downloads that `finish = no` would end. */
    uint64_t abandoned_bytes;
    /* Bytes fetched again after eviction from the disk, or from memory if there is no disk. */
    uint64_t evicted_bytes;
    uint64_t too_large[SIZE_BANDS];
    struct tunnel_host tunnelled[TUNNEL_HOSTS];
};

/* An object of band N has at most 2^N bytes, and more than half of that. */
static inline unsigned size_band(uint64_t size)
{
    return size <= 1 ? 0 : 64 - (unsigned)__builtin_clzll(size - 1);
}
