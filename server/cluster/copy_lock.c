/* A claim is a cache lock for which nobody waits. */
#include "server/cluster/copy_lock.h"

#include "server/cache/waiting.h"
#include "server/request/context.h"

bool copy_lock_try(const struct request *request, struct cache_lock *claim)
{
    struct cache_lock lock;
    /* The hash is inverted, since other locks are taken under the plain one. */
    if (cache_lock_try(proxy.segment, proxy.store.slot_index, ~request->hash, &lock) ==
        CACHE_LOCK_BUSY)
        return false;
    *claim = lock;
    return true;
}

void copy_lock_release(struct cache_lock *claim)
{
    waiting_wake(cache_lock_release(claim));
}

bool copy_lock_is_held(const struct request *request)
{
    struct cache_lock claim = {0};
    bool is_free = copy_lock_try(request, &claim);
    copy_lock_release(&claim);
    return !is_free;
}
