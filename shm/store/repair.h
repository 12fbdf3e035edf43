/* Takes back what dead processes held, while the server runs or when it starts. */
#pragma once

#include "shm/store/store.h"

/* Takes back the pins, cache locks and unfinished fills of the dead process of `slot`. The
 * semaphore must have been told of the death. Wake every worker afterwards, since some may be
 * waiting for that process. */
void repair_slot(struct store *store, uint32_t slot);

/* Frees every retired entry that is no longer pinned. */
void repair_sweep(struct store *store);

/* Sets `live.overpinned` if retired entries, which slow readers keep from being freed, take more
 * than half of the pool. */
void repair_update_overpinned(struct store *store);

/* Makes a segment fit to serve, however its last users ended. No other process may be using it.
 * Returns NULL, or the damage that rules the segment out. */
const char *repair_segment(const struct segment *segment);
