/* Finding space in the pool, by evicting from the bottom of the stack. */
#pragma once

#include "shm/store/store.h"

/* Takes a run of at least `least` bytes and at most `want`, the longer the better, or none if no
 * room can be made. The caller holds the semaphore, which may be released and retaken meanwhile,
 * and commits once the run has an owner. */
struct run room_take_locked(struct store *store, uint64_t least, uint64_t want);
