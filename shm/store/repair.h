/* Taking back what dead processes held. */
#pragma once

#include "shm/store/store.h"

/* Takes back the pins, claims and unfinished fills of the dead process of `slot`. The semaphore has
 * been told of the death. Wake every worker afterwards: some may be waiting for it. */
void repair_slot(struct store *store, uint32_t slot);

/* Frees every retired entry that is no longer pinned. */
void repair_sweep(struct store *store);

/* Tells the workers whether those that are still pinned take more than half of the pool. */
void repair_gauge_pinned(struct store *store);

/* Makes a segment that nobody else uses fit to serve, however its last users ended. Returns NULL,
 * or the damage that rules it out. */
const char *repair_segment(const struct segment *segment);
