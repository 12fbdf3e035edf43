/* Measures how long the stored objects have been idle. */
#pragma once

#include "shm/segment/segment.h"

/* Samples up to SURVEY_SAMPLE objects, evenly spread over the stack. Takes no lock. */
struct survey survey_take(const struct segment *segment);
