/* How long a lease should be. */
#pragma once

#include <stdint.h>

enum {
    GAPS_KEPT = 8
};

/* An object's latest changes. Set `last_ms` to the time at which the object was first seen. */
struct changes {
    int64_t last_ms;
    uint32_t count;
    float gaps_ms[GAPS_KEPT]; /* oldest first */
};

void changes_record(struct changes *changes, int64_t now_ms);

/* Estimates the time between changes as E = a * (last gap) + (1 - a) * (previous E), with whichever
 * a would have predicted the recent gaps best. The result is at least the time since the last
 * change, and is infinite if there has been no change. */
double changes_estimate(const struct changes *changes, int64_t now_ms);

/* Estimates the time between reads from the number of `reads` within `window_ms`. If the present
 * read is the only one counted, returns the stored copy's age, which is 0 if there is no copy. */
uint64_t read_gap_of(uint32_t reads, uint64_t window_ms, uint64_t copy_age_ms);

/* Returns the term for an object that changes every `change_gap_ms` and is read every
 * `read_gap_ms`, or 0 for no lease. `read_gap_ms` is 0 at the first read. */
int64_t term_for(double change_gap_ms, uint64_t read_gap_ms, int64_t longest_ms);
