/*
 * The modified LRU-Distance stack, with a memory and a sense of time. Its clock counts arrivals,
 * since those are what push objects out, and an object's mark is the time of its last counted use.
 * The shadow caches choose the distance. cachectl-policy(7) has the reasons.
 */
#include <math.h>

#include "shm/policy/ranking.h"

enum {
    /* Hits move the clock a little too, so that time passes in a cache that holds everything. */
    ARRIVAL_TIME = 16,
    HIT_TIME = 1,
    USES_MAX = 31,
};

/* Each remembered use takes this much off the depth at which a returning object enters. */
#define LIFT_PER_USE 0.6F
/* A burst lasts as long as this share of the stack takes to be replaced, */
#define BURST_SHARE 0.05F
/* or this share of the part below the entry line, so that it ends well before eviction. */
#define BURST_SHARE_OF_DISTANCE 0.3F
/* A returning object must have been asked for at least this often, relative to those it passes. */
#define RATE_TO_PASS 0.6F
/* How quickly the typical size follows those of newcomers. */
#define SIZE_LEARNING_RATE 0.002F

static bool weighs_size(const struct ranking *ranking)
{
    return ranking->state->tuning.optimise == OPTIMISE_HITS;
}

static float idle_time(const struct ranking *ranking, uint64_t mark)
{
    return (float)(ranking->state->clock - mark) / ARRIVAL_TIME;
}

static bool is_in_burst(const struct ranking *ranking, const struct rank *rank)
{
    float share = BURST_SHARE_OF_DISTANCE * (float)ranking_distance(ranking) / SHARE_WHOLE;
    return idle_time(ranking, rank->mark) <
           (share < BURST_SHARE ? share : BURST_SHARE) * (float)stack_count(&ranking->stack);
}

/* Is it wanted about as often as the last object above the line, which it would push below? */
static bool deserves_lift(const struct ranking *ranking, const struct memory *memory, uint32_t line)
{
    if (line == 0)
        return false;
    const struct rank *rival = ranking_rank(ranking, stack_at(&ranking->stack, line - 1));
    float gap = (float)((uint32_t)ranking->state->clock - memory->mark) / ARRIVAL_TIME;
    return RATE_TO_PASS * gap * (float)rival->uses <
           idle_time(ranking, rival->mark) * (float)memory->uses;
}

/* How many times smaller than the typical newcomer it is, to base 2. */
static float smallness(const struct ranking *ranking, const struct rank *rank)
{
    return ranking->state->typical_log_size - log2f(rank->size);
}

static void learn_size(const struct ranking *ranking, const struct rank *rank)
{
    float rate = 1 / (float)(stack_count(&ranking->stack) + 1);
    float *typical = &ranking->state->typical_log_size;
    if (!isfinite(*typical))
        *typical = 0;
    *typical -= smallness(ranking, rank) * (rate > SIZE_LEARNING_RATE ? rate : SIZE_LEARNING_RATE);
}

/* An object's hits for each byte go with `doublings`. Its depth, or its distance if they are
 * negative, goes with the square root of that. */
static uint32_t shift(const struct ranking *ranking, uint32_t position, float doublings)
{
    uint32_t count = stack_count(&ranking->stack);
    double factor = exp2f(-fabsf(doublings) / 2);
    return doublings >= 0 ? (uint32_t)(position * factor)
                          : count - (uint32_t)((count - position) * factor);
}

static uint32_t position_of_newcomer(const struct ranking *ranking, struct rank *rank)
{
    ranking->state->clock += ARRIVAL_TIME;
    rank->mark = ranking->state->clock;
    uint32_t position = ranking_entry_line(ranking);
    struct memory memory;
    if (history_recall(ranking, rank->hash, &memory)) {
        rank->uses = memory.uses < USES_MAX ? memory.uses + 1 : USES_MAX;
        if (deserves_lift(ranking, &memory, position))
            position = (uint32_t)(position * (double)powf(LIFT_PER_USE, memory.uses));
    }
    if (!weighs_size(ranking))
        return position;
    learn_size(ranking, rank);
    return shift(ranking, position, smallness(ranking, rank));
}

/* A large object stays below the entry line until its uses make up for its size. */
static uint32_t highest_for_its_size(const struct ranking *ranking, const struct rank *rank)
{
    float doublings = smallness(ranking, rank) + log2f(rank->uses);
    return doublings < 0 ? shift(ranking, ranking_entry_line(ranking), doublings) : 0;
}

static uint32_t position_after_hit(const struct ranking *ranking, struct rank *rank,
                                   uint32_t position)
{
    ranking->state->clock += HIT_TIME;
    if (is_in_burst(ranking, rank))
        return position;
    rank->mark = ranking->state->clock;
    if (rank->uses < USES_MAX)
        rank->uses++;
    uint32_t highest = weighs_size(ranking) ? highest_for_its_size(ranking, rank) : 0;
    if (highest > position / 2)
        return highest < position ? highest : position;
    return position / 2;
}

const struct policy policy_adaptive = {position_of_newcomer, position_after_hit, history_remember,
                                       true};
