/* Converts 64-bit lengths to size_t, which has only 32 bits on some systems. */
#pragma once

#include <stddef.h>
#include <stdint.h>

#include "shm/base/assertion.h"

static inline size_t size_at_most(size_t size, uint64_t most)
{
    return size < most ? size : (size_t)most;
}

/* Converts the length of something that is in memory, and therefore fits a size_t. */
static inline size_t size_in_memory(uint64_t length)
{
    ASSERT(length == (size_t)length);
    return (size_t)length;
}

/* Returns the index for `hash` in a table of `places` elements, which is a power of two. */
static inline size_t index_for_hash(uint64_t hash, size_t places)
{
    ASSERT((places & (places - 1)) == 0);
    return (size_t)(hash & (places - 1));
}
