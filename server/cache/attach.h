/* Connecting a process to the cache. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

/* Opens each tier's store for the process at `slot`, in place of what it has inherited.
 * `while_waiting` is as in struct store; NULL stands for sending a heartbeat. Returns false if
 * memory ran out. */
bool cache_attach(uint32_t slot, void (*while_waiting)(void *unused));

/* Calls store_apply_pending() for each tier. Returns false if any has more to do. */
bool cache_settle(void);
