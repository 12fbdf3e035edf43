/* Keeping the segment's `losses`, from which those who watch say what to change. */
#pragma once

#include "shm/stats/usage.h"

void losses_add(enum usage_kind kind, const char *name, const struct usage *usage);
void losses_poll(void);
