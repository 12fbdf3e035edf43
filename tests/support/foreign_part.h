/* Makes a segment look as if a server of another version had used it. */
#pragma once

#include "shm/segment/segment.h"
#include "tests/support/daemon.h"

/* Raises the version of one part in a stopped server's segment, and fills the part's whole room
 * with bytes that make no sense in this version. */
void daemon_make_part_foreign(const struct daemon *daemon, enum segment_part part);
