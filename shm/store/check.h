/* Verifying a segment that may be damaged. Each function returns the first fault, or NULL. */
#pragma once

#include "shm/segment/segment.h"

/* Checks the stack, the index and the lists against each other, and that every granule of the pool
 * is either free or part of exactly one object. Reads no body. */
const char *check_structure_locked(const struct segment *segment);

/* Checks the bytes of a listed entry, and of its body if that is complete. The structure is sound,
 * and the entry is pinned or nobody else uses the segment. */
const char *check_content(const struct segment *segment, const struct entry *entry);
