/* A process's way into the cache. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

/* Opens the stores of both tiers for the process at `slot`, in place of its parent's.
 * `while_waiting` is as in struct store, and by default leaves a heartbeat. Returns false if memory
 * ran out. */
bool cache_attach(uint32_t slot, void (*while_waiting)(void *unused));

/* As store_settle(), for both. */
bool cache_settle(void);
