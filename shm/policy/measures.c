/* Keeps the histograms of hits and evictions. */
#include "shm/policy/measures.h"

enum {
    GAPS_LEAST = 20,
    GAPS_MOST = 1 << 24,
    STEPS = 4, /* bands of the histogram for each doubling of a gap */
};

static unsigned band_of(uint32_t ticks)
{
    if (ticks < STEPS)
        return ticks;
    unsigned doublings = 29 - (unsigned)__builtin_clz(ticks);
    return doublings * STEPS + (ticks >> doublings);
}

static uint64_t band_start(unsigned band)
{
    return band < STEPS ? band : (uint64_t)(STEPS + band % STEPS) << (band / STEPS - 1);
}

/* Returns 0 if `then` is later than `now`. That happens because workers read the clock at slightly
 * different moments, and replayed logs are not quite in order. */
static uint32_t ticks_since(uint32_t then, uint32_t now)
{
    return now - then > INT32_MAX ? 0 : now - then;
}

void measures_fade(struct measures *measures)
{
    measures->gap_count = 0;
    for (unsigned band = 0; band < GAP_BANDS; band++)
        measures->gap_count += measures->gaps[band] /= 2;
}

void measures_record_hit(const struct ranking *ranking, const struct rank *rank, uint32_t position,
                         uint32_t now)
{
    struct measures *measures = ranking->measures;
    measures
        ->hits_by_depth[(uint64_t)position * DEPTH_BANDS / (stack_count(&ranking->stack) + 1)]++;
    measures->gaps[band_of(ticks_since(rank->used_at, now))]++;
    if (++measures->gap_count >= GAPS_MOST)
        measures_fade(measures);
}

void measures_record_eviction(const struct ranking *ranking, const struct rank *rank, uint32_t now)
{
    struct lingering *linger = &ranking->measures->linger[hit_class(rank->hits)];
    linger->objects++;
    linger->ticks += ticks_since(rank->used_at, now);
    linger->requests += (uint32_t)ranking->state->requests + 1 - rank->used_request;
}

uint32_t measures_cold_after(const struct measures *measures)
{
    uint64_t total = 0;
    for (unsigned band = 0; band < GAP_BANDS; band++)
        total += measures->gaps[band];
    if (total < GAPS_LEAST)
        return 0;
    unsigned band = 0;
    for (uint64_t below = 0; band < GAP_BANDS - 1 && below * 100 < total * 95; band++)
        below += measures->gaps[band];
    return (uint32_t)band_start(band);
}
