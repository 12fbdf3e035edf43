/* Scores each shadow cache by its misses relative to LRU's. The lowest score wins. */
#include "shm/policy/tuner.h"

#include "shm/policy/shadows.h"

/* What a shadow misses beyond LRU's misses counts this many times, so that neither requests nor
 * bytes are given up for the other. */
#define LOSS_FACTOR 4

/* What one value of the `optimise` setting means to the tuner. */
struct aim {
    float first_size_weight;
    double share_of_bytes; /* how much of a score comes from bytes; the rest is from requests */
};

static const struct aim *aim_of(const struct ranking *real)
{
    static const struct aim aims[OPTIMISE_COUNT] = {
        [OPTIMISE_BYTES] = {.first_size_weight = 0, .share_of_bytes = 1},
        [OPTIMISE_HITS] = {.first_size_weight = 1, .share_of_bytes = 0},
        [OPTIMISE_BOTH] = {.first_size_weight = 0.5F, .share_of_bytes = 0.5},
    };
    uint32_t optimise = real->state->tuning.optimise;
    return &aims[optimise < OPTIMISE_COUNT ? optimise : OPTIMISE_BOTH];
}

float tuner_first_size_weight(const struct ranking *real)
{
    return aim_of(real)->first_size_weight;
}

uint32_t tuner_distance(const struct ranking *real)
{
    uint32_t distance = real->state->tuned_distance;
    return distance > 0 && distance <= SHARE_WHOLE ? distance : ADAPTIVE_FIRST_DISTANCE;
}

static double relative_to_lru(double misses, double lru_misses, double tolerated)
{
    double ratio = lru_misses > 0 ? misses / lru_misses : 1;
    return ratio > tolerated ? tolerated + LOSS_FACTOR * (ratio - tolerated) : ratio;
}

static double score(const struct ranking *real, enum shadow_id id)
{
    const struct totals *own = &real->shadows->state->recent_misses[id];
    const struct totals *lru = &real->shadows->state->recent_misses[SHADOW_LRU];
    double share = aim_of(real)->share_of_bytes;
    /* The longest distance is LRU itself, which would win on noise if the other distances had no
     * tolerance. */
    double tolerated = id < SHADOW_TWIN ? 1 : 1 / TUNER_MARGIN;
    return (1 - share) * relative_to_lru(own->requests, lru->requests, tolerated) +
           share * relative_to_lru(own->bytes, lru->bytes, tolerated);
}

static const struct shadow_design *best_of(const struct ranking *real, enum shadow_id from,
                                           enum shadow_id to, enum shadow_id in_force,
                                           double margin)
{
    enum shadow_id best = in_force;
    double least = margin * score(real, in_force);
    for (enum shadow_id id = from; id < to; id++) {
        if (score(real, id) < least) {
            least = score(real, id);
            best = id;
        }
    }
    return &shadow_designs[best];
}

static uint32_t best_distance(const struct ranking *real)
{
    enum shadow_id id = SHADOW_DISTANCES;
    while (id < SHADOW_POLICIES - 1 && shadow_designs[id].distance < tuner_distance(real))
        id++;
    const struct shadow_design *best =
        best_of(real, SHADOW_DISTANCES, SHADOW_POLICIES, id, TUNER_MARGIN);
    /* A long distance flushes out the objects that have proved themselves, which is slow to undo.
     */
    if (ranking_traits(real)->raises_distance_by_steps && best > &shadow_designs[id])
        best = &shadow_designs[id + 1];
    return best->distance;
}

static float best_size_weight(const struct ranking *real)
{
    enum shadow_id id = SHADOW_SIZE_WEIGHTS;
    while (id < SHADOW_TWIN - 1 && shadow_designs[id].size_weight < real->state->size_weight)
        id++;
    return best_of(real, SHADOW_SIZE_WEIGHTS, SHADOW_TWIN, id, ranking_traits(real)->weight_margin)
        ->size_weight;
}

void tuner_choose(const struct ranking *real)
{
    real->state->tuned_distance = best_distance(real);
    real->state->size_weight = best_size_weight(real);
}
