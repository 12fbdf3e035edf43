/* Connecting a process to the cache. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

/* Opens each tier's store for the process at `slot`, in place of what it has inherited.
 * `while_waiting` is as in struct store; NULL stands for sending a heartbeat. Returns false if
 * memory ran out. */
bool cache_attach(uint32_t slot, void (*while_waiting)(void *unused));

/* Applies each tier's queued hits, and frees the evicted entries that this process was the last to
 * pin. Returns false if there is more to do. */
bool cache_apply_pending(void);
