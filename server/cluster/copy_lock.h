/*
 * A lock for the one request that keeps this node's copy of an object which is arriving from its
 * owner. Many clients may be asking the owner at once. If each stored its reply, each copy would
 * replace the last, and each would need a fetch of its own if the owner were lost.
 */
#pragma once

#include "server/request/request.h"
#include "shm/store/cache_lock.h"

/* Returns false if another request has the lock. Otherwise `lock` must be released. */
bool copy_lock_try(const struct request *request, struct cache_lock *lock);

/* Does nothing for a zeroed or released lock. */
void copy_lock_release(struct cache_lock *lock);

bool copy_lock_is_held(const struct request *request);
