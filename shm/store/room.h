/* Finds space in the pool, by evicting from the bottom of the stack. */
#pragma once

#include "shm/store/store.h"

/* Takes a run of at least `least` bytes and at most `want`, the longer the better. The run starts
 * at 0 if no room can be made. The semaphore may be released and retaken meanwhile. The caller
 * commits the journal once the run has an owner. In the disk's index, nothing is evicted. */
struct run room_take_locked(struct store *store, uint64_t least, uint64_t want);
