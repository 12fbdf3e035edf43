/* Taking one step of a history. */
#pragma once

#include "tests/model/origins.h"

struct result {
    struct message reply; /* of a read or a write; it lasts until the thread calls text_forget() */
    unsigned version_before;
    /* If a write or a purge has succeeded, no copy older than this may be served; else 0. */
    unsigned floor;
};

struct result client_take_step(const struct setup *setup, const struct step *step);
/* The second range of ACTION_TWO_RANGES begins here, and is as long as the first. */
static inline size_t second_range_of(const struct step *step)
{
    return step->first + step->length + MAX_OBJECT / 2;
}
