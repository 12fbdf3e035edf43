/* Poisons the pool's free runs in builds with AddressSanitizer. */
#include "shm/object/poison.h"

#ifdef POOL_POISONING

#include <pthread.h>
#include <sanitizer/asan_interface.h>

/* A copy of the view of the pool that this process alone uses. Its `memory` is NULL if none. */
static struct pool sole_pool;

static char *interior_of(const struct pool *pool, struct run run)
{
    return (char *)pool_at(pool, run.start) + POISON_SPARED_AT_START;
}

static size_t interior_size(struct run run)
{
    return (size_t)run.granules * GRANULE - POISON_SPARED_AT_START - POISON_SPARED_AT_END;
}

static bool forbid_access(void *unused, struct run run)
{
    ASAN_POISON_MEMORY_REGION(interior_of(&sole_pool, run), interior_size(run));
    return true;
}

void poison_run_locked(const struct pool *pool, struct run run)
{
    ASSERT(semaphore_is_held_for(pool->journal));
    ASSERT(!pool->journal || pool->journal->used == 0);
    memset(interior_of(pool, run), POISON_BYTE, interior_size(run));
    if (pool->memory == sole_pool.memory)
        forbid_access(NULL, run);
}

void poison_lift(const struct pool *pool, const void *start, size_t size)
{
    if (pool->memory == sole_pool.memory)
        ASAN_UNPOISON_MEMORY_REGION(start, size);
}

void poison_begin_sole_use(const struct pool *pool)
{
    static bool watches_for_fork;
    if (!watches_for_fork)
        watches_for_fork = pthread_atfork(poison_end_sole_use, NULL, NULL) == 0;
    poison_end_sole_use();
    sole_pool = *pool;
    const char *fault = pool_check(pool, forbid_access, NULL);
    ASSERT(!fault);
}

void poison_end_sole_use(void)
{
    if (sole_pool.memory)
        ASAN_UNPOISON_MEMORY_REGION(sole_pool.memory, (size_t)sole_pool.granules * GRANULE);
    sole_pool = (struct pool){0};
}

#endif
