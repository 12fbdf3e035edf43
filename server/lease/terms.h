/* How long a lease should be. */
#pragma once

#include <stdint.h>

enum {
    GAPS_KEPT = 8
};

/* An object's latest changes. Begin it with the time at which the object was first seen. */
struct changes {
    int64_t last_ms;
    uint32_t count;
    float gaps_ms[GAPS_KEPT]; /* oldest first */
};

void changes_record(struct changes *changes, int64_t now_ms);

/* The time between changes: E = a * (last gap) + (1 - a) * (previous E), with whichever a would
 * have foretold the recent gaps best; but at least the time since the last. Infinite if there was
 * none. */
double changes_estimate(const struct changes *changes, int64_t now_ms);

/* The time between reads, from how many were counted within `window_ms`. Where that count has faded
 * to this one, it is the age of the copy, which is 0 if none is held. */
uint64_t read_gap_of(uint32_t reads, uint64_t window_ms, uint64_t copy_age_ms);

/* For an object that changes every `change_gap_ms`, and is read every `read_gap_ms`, which is 0 at
 * its first read. 0 means no lease. */
int64_t term_for(double change_gap_ms, uint64_t read_gap_ms, int64_t longest_ms);
