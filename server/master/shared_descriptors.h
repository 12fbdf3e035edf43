/* The descriptors that the master opens for its workers and helpers, which close all others. */
#pragma once

#include <stddef.h>

/* Has every worker and helper that starts from now on inherit these descriptors. */
void shared_descriptors_add(const int *descriptors, size_t count);

/* Returns them all, and sets `count`. */
const int *shared_descriptors(size_t *count);
