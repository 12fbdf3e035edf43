/*
 * Catches a use after free in the pool, in builds with AddressSanitizer. In other builds these
 * functions are empty. There are two levels:
 *
 * 1. Every freed run is overwritten with POISON_BYTE. The segment is shared, so every process sees
 *    the pattern, and the assertions on the state of an entry or a body fail on it. Lock-free
 *    lookups and the console are unharmed: they must already cope with memory that has been reused.
 *
 * 2. A process that is a pool's only user may also have the sanitizer report any access to a free
 *    run. That would give false reports in a shared pool: the sanitizer's records are private to
 *    each process, so one process cannot see that another has allocated a run again, and a
 *    lock-free lookup may read an entry that is being freed.
 *
 * Both levels spare the first 16 and the last 8 bytes of a run, where the pool keeps its free
 * lists.
 */
#pragma once

#include "shm/object/pool.h"

#if defined(__SANITIZE_ADDRESS__)
#define POOL_POISONING
#elif defined(__has_feature)
#if __has_feature(address_sanitizer)
#define POOL_POISONING
#endif
#endif

enum {
    POISON_BYTE = 0xdb, /* repeated, it is no valid state of an entry or a body */
    POISON_SPARED_AT_START = 16,
    POISON_SPARED_AT_END = 8,
};

#ifdef POOL_POISONING

/* Poisons a run that has been given back to the pool. Call this after the journal's commit, since a
 * rollback would not restore the bytes, and before anything more is taken from the pool. */
void poison_run_locked(const struct pool *pool, struct run run);

/* Allows access to `size` bytes of the pool again, because they are about to be used. */
void poison_lift(const struct pool *pool, const void *start, size_t size);

/* Turns on the second level for `pool`, and off for any other. Nothing else may write to the
 * segment, not even through a second mapping, and the console's code may not read it through this
 * one. A fork turns the second level off again. */
void poison_begin_sole_use(const struct pool *pool);

/* Turns the second level off. Call this before the pool is unmapped. */
void poison_end_sole_use(void);

#else

static inline void poison_run_locked(const struct pool *pool, struct run run)
{
}

static inline void poison_lift(const struct pool *pool, const void *start, size_t size)
{
}

static inline void poison_begin_sole_use(const struct pool *pool)
{
}

static inline void poison_end_sole_use(void)
{
}

#endif
