#pragma once

#include "server/config/config.h"
#include "shm/segment.h"

/* Brings the segment into line with a configuration, before its workers or its manager start. */
void leases_prepare(const struct segment *segment, const struct config *config);
