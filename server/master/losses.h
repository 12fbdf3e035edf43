/* Keeping the segment's `losses`, from which those who watch say what to change. */
#pragma once

#include "shm/watch/usage.h"

void losses_add(enum usage_kind kind, const char *name, uint64_t bytes);
void losses_poll(void);
