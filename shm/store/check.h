/* Verifies a segment that may be damaged. Each function returns the first fault, or NULL. */
#pragma once

#include "shm/segment/segment.h"

/* Checks the stack, the index and the lists against each other, and that every granule of the pool
 * is either free or part of exactly one object. Reads no body. */
const char *check_structure_locked(const struct segment *segment);

/* Checks the checksum of an entry in the index, and of its body if that is complete. The segment's
 * structure must be sound, and the entry must be pinned unless nobody else uses the segment. */
const char *check_content(const struct segment *segment, const struct entry *entry);
