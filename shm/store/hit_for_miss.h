/*
 * Remembers why the latest reply for a key could not be stored, so that later requests for the key
 * need not wait for one another's fetches.
 *
 * A record is only a hint: one for another key may overwrite it. Nothing here needs the semaphore.
 */
#pragma once

#include "shm/segment/segment.h"

/* Records `reason` for the key with `hash`. The store does not interpret the reason, except that 0
 * means none. */
void hit_for_miss_write(const struct segment *segment, uint64_t hash, uint8_t reason,
                        int64_t now_ms);

/* Returns the recorded reason, or 0. With a reason, `recorded_ms` says when it was last
 * recorded. */
uint8_t hit_for_miss_read(const struct segment *segment, uint64_t hash, int64_t *recorded_ms);

/* Starts to load the key's record into the processor's cache. */
void hit_for_miss_prefetch(const struct segment *segment, uint64_t hash);

void hit_for_miss_erase(const struct segment *segment, uint64_t hash);
