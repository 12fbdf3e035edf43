/*
 * The default policy: modified LRU-Distance, with the stack kept in order of worth. An object's
 * worth rises with its uses and falls with its size. The shadow caches choose the distance, and how
 * much size counts. cachectl-policy(7) has the reasons.
 */
#include <math.h>

#include "shm/policy/worth.h"

enum {
    USES_MOST = 31,
    /* This many newcomers with no reuse among them are a scan. */
    SCAN_LEAST = 64,
};
/* A burst lasts as long as this share of the stack takes to be replaced. */
#define BURST_SHARE 0.05F

/* These two constants only keep priorities within the range of an integer. */
#define UNIT_WORTH 0x1p20F
#define DOUBLINGS_MOST 16.0F

/* Updates the running mean of sizes, which spans about one stackful of newcomers. Worth is relative
 * to that mean, so that priorities keep their scale when the weight of size changes. */
static void learn_typical_size(const struct ranking *ranking, const struct rank *rank)
{
    float *typical = &ranking->state->typical_log_size;
    if (!isfinite(*typical))
        *typical = 0;
    *typical += (log2f(rank->size) - *typical) / (float)(stack_count(&ranking->stack) + 1);
}

/* Returns (typical size / the object's size) to the power of the size weight. At weight 0 only
 * bytes count, so the factor is then the share of the object's room that its body takes. */
static float size_factor(const struct ranking_state *state, const struct rank *rank)
{
    float doublings = state->size_weight * (state->typical_log_size - log2f(rank->size));
    if (rank->overhead)
        doublings += (1 - state->size_weight) * log2f(rank_body_share(rank));
    return exp2f(fmaxf(-DOUBLINGS_MOST, fminf(doublings, DOUBLINGS_MOST)));
}

static void count_use(const struct ranking *ranking, struct rank *rank, uint8_t earlier_uses)
{
    rank->uses = worth_add_use(earlier_uses, USES_MOST);
    rank->counted_at = ranking->state->age;
    ranking->state->first_uses = earlier_uses ? 0 : ranking->state->first_uses + 1;
    float uses = rank->uses;
    float worth = UNIT_WORTH * uses * sqrtf(uses) * size_factor(ranking->state, rank);
    worth_set_priority(ranking, rank,
                       ranking_traits(ranking)->favours_frequency ? worth * uses : worth);
}

static uint64_t priority_at(const struct ranking *ranking, uint32_t position)
{
    return ranking_rank(ranking, stack_at(&ranking->stack, position))->priority;
}

/* Returns the position that the object's priority calls for, clamped between `highest` and
 * `lowest`. A clamped object takes its neighbour's priority, so that the stack stays sorted. */
static uint32_t position_within(const struct ranking *ranking, struct rank *rank, uint32_t highest,
                                uint32_t lowest)
{
    ASSERT(highest <= lowest);
    uint64_t priority;
    if (highest > 0 && (priority = priority_at(ranking, highest - 1)) <= rank->priority) {
        rank->priority = priority;
        return highest;
    }
    if (lowest < stack_count(&ranking->stack) &&
        (priority = priority_at(ranking, lowest)) >= rank->priority) {
        rank->priority = priority;
        return lowest;
    }
    uint32_t position = worth_position(ranking, rank);
    return position < highest ? highest : position > lowest ? lowest : position;
}

static uint32_t position_of_newcomer(const struct ranking *ranking, struct rank *rank)
{
    learn_typical_size(ranking, rank);
    count_use(ranking, rank, history_recall(ranking, rank->hash));
    return position_within(ranking, rank, 0, ranking_entry_line(ranking));
}

/* Hits that closely follow a counted use say little about the future, so they move nothing. */
static bool is_past_burst(const struct ranking *ranking, const struct rank *rank)
{
    return (float)(ranking->state->age - rank->counted_at) >=
           BURST_SHARE * AGE_OF_ARRIVAL * (float)stack_count(&ranking->stack);
}

/* A second use at most halves the position, so an object that is wanted just twice still leaves
 * early. */
static uint32_t position_after_hit(const struct ranking *ranking, struct rank *rank,
                                   uint32_t position)
{
    uint32_t line = ranking_entry_line(ranking);
    uint32_t lowest = position < line ? position : line;
    count_use(ranking, rank, rank->uses);
    uint32_t highest = rank->uses <= 2 ? position / 2 : 0;
    return position_within(ranking, rank, highest < lowest ? highest : lowest, lowest);
}

/* A scan is no evidence against the stored objects, so its evictions do not advance the clock. */
static void record_eviction(const struct ranking *ranking, const struct rank *rank)
{
    if (ranking->state->first_uses > SCAN_LEAST)
        history_remember(ranking, rank->hash, rank->uses);
    else
        worth_record_eviction(ranking, rank);
}

/* The more size counts, the smaller the share of the cache that one newcomer may take: from a half
 * at weight 0 down to 1 / LARGE_OBJECT_PARTS at weight 1. Each earlier request for the object
 * doubles its share. */
static bool may_displace(const struct ranking *ranking, const struct rank *rank, double capacity)
{
    double room = capacity / 2 * pow(2.0 / LARGE_OBJECT_PARTS, ranking->state->size_weight);
    if (rank->size <= room)
        return true;
    uint8_t uses = history_recall(ranking, rank->hash);
    bool may = rank->size <= ldexp(room, uses);
    history_remember(ranking, rank->hash, may ? uses : worth_add_use(uses, USES_MOST));
    return may;
}

const struct policy policy_adaptive = {
    .position_of_newcomer = position_of_newcomer,
    .position_after_hit = position_after_hit,
    .record_eviction = record_eviction,
    .has_distance = true,
    .hit_counts = is_past_burst,
    .may_displace = may_displace,
};
