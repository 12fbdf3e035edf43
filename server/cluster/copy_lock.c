/* The lock is a cache lock for which nobody waits. */
#include "server/cluster/copy_lock.h"

#include "server/cache/waiting.h"
#include "server/request/context.h"

/* The hash is inverted, since other locks are taken under the plain one. */
static uint64_t key_of(const struct request *request)
{
    return ~request->hash;
}

bool copy_lock_try(const struct request *request, struct cache_lock *lock)
{
    struct cache_lock tried;
    if (cache_lock_try(proxy.segment, proxy.store.slot_index, key_of(request), &tried) ==
        CACHE_LOCK_BUSY)
        return false;
    *lock = tried;
    return true;
}

void copy_lock_release(struct cache_lock *lock)
{
    waiting_wake(cache_lock_release(lock));
}

bool copy_lock_is_held(const struct request *request)
{
    return cache_lock_is_held(proxy.segment, key_of(request));
}
