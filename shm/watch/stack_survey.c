/* Samples the stack for the console's view of idle and cold objects. */
#include "shm/watch/stack_survey.h"

#include <math.h>

#include "shm/base/clock.h"
#include "shm/watch/inspect.h"

static unsigned idle_band_of(uint64_t ticks)
{
    unsigned band = IDLE_BANDS - 1;
    while (ticks < idle_band_start(band))
        band--;
    return band;
}

static void count_object(struct amount *amount, const struct object_view *view)
{
    amount->objects++;
    amount->bytes += view->size;
}

/* The cache counts as full with a tenth of the pool free, or a third once it has evicted: making
 * room for a large object frees more than the next few objects fill again. */
static bool is_full(const struct segment *segment)
{
    uint32_t slack = segment->pool.granules / (inspect_counter(segment, COUNT_evictions) ? 3 : 10);
    return segment->header->pool.free_granules < slack ||
           stack_count(&segment->ranking.stack) > segment->object_limit / 10 * 9;
}

struct survey survey_take(const struct segment *segment)
{
    struct survey survey = {
        .cold_after = measures_cold_after(&segment->header->measures),
        .is_full = is_full(segment),
    };
    float log_sums[STRIP_BANDS] = {0};
    float counts[STRIP_BANDS] = {0};
    uint64_t count = stack_count(&segment->ranking.stack);
    uint64_t sample = count < SURVEY_SAMPLE ? count : SURVEY_SAMPLE;
    int64_t now_ms = clock_ms();
    for (uint64_t i = 0; i < sample; i++) {
        struct object_view view;
        if (!inspect_stack_loosely(segment, (uint32_t)(i * count / sample), &view, 1, 0))
            continue;
        uint64_t idle = object_idle_ms(&view, now_ms) / TICK_MS;
        count_object(&survey.all, &view);
        if (survey.is_full && survey.cold_after && idle > survey.cold_after)
            count_object(&survey.cold[hit_class(view.rank.hits)], &view);
        survey.by_depth_and_idle[i * DEPTH_BANDS / sample][idle_band_of(idle)]++;
        log_sums[i * STRIP_BANDS / sample] += log2f((float)idle + 1);
        counts[i * STRIP_BANDS / sample]++;
    }
    for (unsigned band = 0; band < STRIP_BANDS; band++)
        survey.strip[band] = counts[band] > 0
                                 ? (uint32_t)(exp2f(log_sums[band] / counts[band]) - 0.5F)
                             : band ? survey.strip[band - 1]
                                    : 0;
    return survey;
}
