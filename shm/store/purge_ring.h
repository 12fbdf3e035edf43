/*
 * Adds events to the segment's ring of purges, and reads them back. Each reader keeps its own
 * position, and writers never wait for a reader. Both functions take the semaphore.
 */
#pragma once

#include "shm/store/store.h"

/* Appends `event`, and returns the position after it. An event whose text is longer than
 * PURGE_TEXT_MAX is recorded as PURGE_OF_ANYTHING. */
uint64_t purge_ring_add(struct store *store, const struct purge_event *event);

/* Reads the event at `*position` and advances the position, or returns false if there is no event.
 * The event's text is valid until this process calls the function again. A reader that writers
 * have overtaken gets one PURGE_OF_ANYTHING in place of all the events that it missed. */
bool purge_ring_read(struct store *store, uint64_t *position, struct purge_event *event);
