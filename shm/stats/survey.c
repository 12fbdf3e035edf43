/* The bands and sums of a survey. shm/watch/stack_survey.c takes the survey. */
#include "shm/stats/survey.h"

#include "shm/base/assertion.h"
#include "shm/base/clock.h"

uint64_t idle_band_start(unsigned band)
{
    static const uint64_t seconds[IDLE_BANDS] = {0,   1,   3,    10,   30,    60,
                                                 180, 600, 1800, 3600, 21600, 86400};
    ASSERT(band < IDLE_BANDS);
    return seconds[band] * 1000 / TICK_MS;
}

struct amount survey_cold(const struct survey *survey)
{
    struct amount sum = {0};
    for (unsigned class = 0; class < HIT_CLASSES; class ++) {
        sum.objects += survey->cold[class].objects;
        sum.bytes += survey->cold[class].bytes;
    }
    return sum;
}
