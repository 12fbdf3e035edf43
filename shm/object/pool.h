/*
 * The allocator for entries and bodies. It hands out runs of 32-byte granules from one region.
 *
 * Free runs merge with their neighbours and are kept in bins by size, so taking and giving are
 * O(1). A run in use has no header: its owner remembers its size, and may give it back in pieces.
 */
#pragma once

#include "shm/base/journal.h"

enum {
    GRANULE = 32,
    POOL_BINS = 512,
};

struct run {
    uint32_t start; /* 0 for no run */
    uint32_t granules;
};

struct pool_state {
    uint32_t free_granules;
    uint32_t bins[POOL_BINS];             /* the first free run of each size class */
    uint64_t filled_bins[POOL_BINS / 64]; /* a bit for each bin that is not empty */
};

/* One process's view of the pool. */
struct pool {
    struct pool_state *state;
    uint64_t *edges; /* a bit for each granule, set where a free run begins or ends */
    char *memory;
    uint32_t granules;
    struct journal *journal;
};

static inline uint32_t granules_for(uint64_t bytes)
{
    uint64_t granules = bytes / GRANULE + (bytes % GRANULE != 0);
    return granules < UINT32_MAX ? (uint32_t)granules : UINT32_MAX;
}

static inline void *pool_at(const struct pool *pool, uint32_t granule)
{
    return pool->memory + (size_t)granule * GRANULE;
}

/* Tells whether `run` is not empty and lies within the pool. */
static inline bool pool_holds(const struct pool *pool, struct run run)
{
    return run.start > 0 && run.start < pool->granules && run.granules > 0 &&
           run.granules <= pool->granules - run.start;
}

size_t pool_edges_size(uint32_t granules);

/* Makes the whole pool free. The state and the edges must be zero. */
void pool_format(const struct pool *pool);

/* Takes `want` granules in one run or, failing that, one of the longest free runs if it has at
 * least `least`. Returns a run that starts at 0 if there is none. The caller commits the journal
 * once the run has an owner. */
struct run pool_take_locked(const struct pool *pool, uint32_t least, uint32_t want);

/* Frees a run. The caller commits the journal, and then calls poison_run_locked(). */
void pool_give_locked(const struct pool *pool, struct run run);

/* Checks the free lists, and passes each free run to `visit`, which returns false if the run is
 * already accounted for. Returns what is wrong, or NULL. */
const char *pool_check(const struct pool *pool, bool (*visit)(void *, struct run), void *context);
