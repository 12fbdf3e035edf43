/* Estimates how often an object changes and is read, and derives an adaptive lease's term. */
#include "server/lease/terms.h"

#include <math.h>
#include <string.h>

#include "shm/base/array.h"

enum {
    WEIGHTS_TRIED = 10,
    /* Most objects are never read again, so a first read gets at most the longest term divided by
     * this. */
    TRIAL_SHARE = 10,
};

void changes_record(struct changes *changes, int64_t now_ms)
{
    if (changes->count == GAPS_KEPT)
        memmove(changes->gaps_ms, changes->gaps_ms + 1,
                --changes->count * sizeof *changes->gaps_ms);
    ARRAY_APPEND(changes->gaps_ms, changes->count) = (float)(now_ms - changes->last_ms);
    changes->last_ms = now_ms;
}

/* Returns the estimate that `weight` gives, and adds its squared errors to `*error`. */
static double replay(const struct changes *changes, double weight, double *error)
{
    ASSERT(changes->count > 0 && changes->count <= GAPS_KEPT);
    double estimate = changes->gaps_ms[0];
    for (uint32_t i = 1; i < changes->count; i++) {
        double miss = changes->gaps_ms[i] - estimate;
        *error += miss * miss;
        estimate += weight * miss;
    }
    return estimate;
}

double changes_estimate(const struct changes *changes, int64_t now_ms)
{
    double best = INFINITY;
    double least_error = INFINITY;
    /* With only two gaps all weights tie, so the search begins in the middle. */
    for (int i = 0; i < WEIGHTS_TRIED && changes->count > 0; i++) {
        double error = 0;
        double estimate = replay(
            changes, ((i + WEIGHTS_TRIED / 2 - 1) % WEIGHTS_TRIED + 1.0) / WEIGHTS_TRIED, &error);
        if (error < least_error) {
            least_error = error;
            best = estimate;
        }
    }
    return fmax(best, (double)(now_ms - changes->last_ms));
}

uint64_t read_gap_of(uint32_t reads, uint64_t window_ms, uint64_t copy_age_ms)
{
    return reads > 1 ? window_ms / reads + 1 : copy_age_ms;
}

/* A lease that ends before a change costs a renewal, and one that outlasts its readers costs state.
 * So the more reads there are for each change, the more gaps between changes a term covers. */
int64_t term_for(double change_gap_ms, uint64_t read_gap_ms, int64_t longest_ms)
{
    if (read_gap_ms == 0)
        return (int64_t)fmin(change_gap_ms, (double)longest_ms / TRIAL_SHARE);
    double reads_per_change = change_gap_ms / (double)read_gap_ms;
    return reads_per_change < 1
               ? 0
               : (int64_t)fmin(change_gap_ms * log2(1 + reads_per_change), (double)longest_ms);
}
