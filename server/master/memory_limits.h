/* How much memory there is for one instance. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

struct memory_limits {
    uint64_t memory; /* the machine's, or the limit of this process's cgroup if that is lower */
    bool is_cgroup;
    uint64_t swap;
    /* What /dev/shm has free, plus what the instance's segments take of it now. UINT64_MAX if it
     * has no limit. */
    uint64_t shm;
};

struct memory_limits memory_limits_read(const char *instance);
