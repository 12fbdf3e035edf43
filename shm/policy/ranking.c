/*
 * Applies a policy's choices to the stack, and reports each request to the measures and the shadow
 * caches.
 */
#include "shm/policy/ranking.h"

#include "shm/policy/measures.h"
#include "shm/policy/shadows.h"
#include "shm/policy/tuner.h"
#include "shm/policy/worth.h"

const char *const optimise_names[OPTIMISE_COUNT + 1] = {"bytes", "hits", "both"};

const struct tier_traits tier_traits[] = {
    [RANKING_MEMORY] = {.history_span = HISTORY_SPAN, .weight_margin = TUNER_MARGIN},
    [RANKING_DISK] = {.favours_frequency = true,
                      .admits_all = true,
                      .raises_distance_by_steps = true,
                      .history_span = 4 * HISTORY_SPAN,
                      .weight_margin = 0.995},
};

static const struct policy *policy_of(const struct ranking *ranking)
{
    return policy_get(ranking->state->tuning.policy);
}

/* Saves an item's rank in the journal, and returns it for changing. */
static struct rank *journalled_rank(const struct ranking *ranking, item_id item)
{
    ASSERT(semaphore_is_held_for(ranking->stack.journal));
    struct rank *rank = ranking_rank(ranking, item);
    journal_save(ranking->stack.journal, rank, sizeof *rank);
    return rank;
}

static void record_use(const struct ranking *ranking, struct rank *rank, bool hit, uint32_t now)
{
    rank->used_at = now;
    rank->used_request = (uint32_t)++ranking->state->requests;
    if (ranking->shadows)
        ranking->shadows->on_request(ranking, rank, hit);
}

static void count_hit(const struct ranking *ranking, struct rank *rank, uint32_t position,
                      uint32_t now)
{
    if (ranking->measures)
        measures_record_hit(ranking, rank, position, now);
    if (rank->hits < UINT32_MAX)
        rank->hits++;
    ranking->state->age += AGE_OF_HIT;
}

/* Counts a hit and inserts the item where the policy says. The caller has taken the item out of the
 * stack, where it stood at `from`. */
static void promote(const struct ranking *ranking, item_id item, uint32_t from, uint32_t now)
{
    struct rank *rank = ranking_rank(ranking, item);
    count_hit(ranking, rank, from, now);
    uint32_t position = policy_of(ranking)->position_after_hit(ranking, rank, from);
    rank->climbing = position != 0;
    stack_insert(&ranking->stack, item, position);
    record_use(ranking, rank, true, now);
    if (ranking->measures && position != from)
        ranking->measures->jumps[rank->hash % JUMPS] =
            (struct jump){.request = rank->used_request, .from = from};
}

uint32_t ranking_distance(const struct ranking *ranking)
{
    const struct tuning *tuning = &ranking->state->tuning;
    if (tuning->distance <= SHARE_WHOLE)
        return tuning->distance;
    return tuning->policy == POLICY_ADAPTIVE ? tuner_distance(ranking) : SHARE_WHOLE / 2;
}

void ranking_retune(const struct ranking *ranking, struct tuning tuning)
{
    ASSERT(semaphore_is_held_for(ranking->stack.journal));
    ASSERT(tuning.policy < POLICY_COUNT);
    struct ranking_state *state = ranking->state;
    if (memcmp(&tuning, &state->tuning, sizeof tuning) == 0)
        return;
    /* Priorities from the old policy must all be lower than any that the new policy gives. */
    if (tuning.policy != state->tuning.policy && state->highest_priority > state->clock)
        state->clock = state->highest_priority;
    JOURNAL_SET(ranking->stack.journal, state->tuning, tuning);
    if (ranking->shadows)
        ranking->shadows->on_retune(ranking);
}

bool ranking_may_displace(const struct ranking *ranking, const struct rank *object, double capacity)
{
    ASSERT(semaphore_is_held_for(ranking->stack.journal));
    const struct policy *policy = policy_of(ranking);
    if (!is_large_object(object->size, capacity) || ranking_traits(ranking)->admits_all ||
        !policy->may_displace || policy->may_displace(ranking, object, capacity))
        return true;
    ranking->state->requests++;
    if (ranking->shadows)
        ranking->shadows->on_request(ranking, object, false);
    return false;
}

void ranking_admit(const struct ranking *ranking, item_id item, uint32_t now)
{
    struct rank *rank = journalled_rank(ranking, item);
    *rank = (struct rank){.uses = 1,
                          .overhead = rank->overhead,
                          .cost = rank->cost,
                          .size = rank->size,
                          .hash = rank->hash};
    ranking->state->age += AGE_OF_ARRIVAL;
    uint32_t position = policy_of(ranking)->position_of_newcomer(ranking, rank);
    rank->climbing = position != 0;
    stack_insert(&ranking->stack, item, position);
    record_use(ranking, rank, false, now);
}

void ranking_insert_provisional(const struct ranking *ranking, item_id item, uint32_t now)
{
    struct rank *rank = journalled_rank(ranking, item);
    rank->uses = 0;
    rank->used_at = now;
    rank->used_request = (uint32_t)ranking->state->requests;
    rank->priority = stack_count(&ranking->stack) > 0
                         ? ranking_rank(ranking, stack_at(&ranking->stack, 0))->priority
                         : 0;
    stack_insert(&ranking->stack, item, 0);
}

void ranking_restore(const struct ranking *ranking, item_id item)
{
    struct rank *rank = journalled_rank(ranking, item);
    ASSERT(!rank_is_provisional(rank));
    rank->counted_at = ranking->state->age - INT32_MAX; /* so that no hit is part of a burst */
    if (rank->priority > ranking->state->highest_priority)
        ranking->state->highest_priority = rank->priority;
    stack_insert(&ranking->stack, item, worth_position(ranking, rank));
    record_use(ranking, rank, false, rank->used_at);
}

void ranking_promote(const struct ranking *ranking, item_id item, uint32_t now)
{
    journalled_rank(ranking, item);
    promote(ranking, item, stack_remove(&ranking->stack, item), now);
}

void ranking_hit(const struct ranking *ranking, item_id item, uint32_t now)
{
    ASSERT(ranking_rank(ranking, item)->leaf != 0);
    const struct policy *policy = policy_of(ranking);
    if (rank_is_provisional(ranking_rank(ranking, item))) {
        journalled_rank(ranking, item)->hits++;
        return;
    }
    if (!policy->hit_counts || policy->hit_counts(ranking, ranking_rank(ranking, item))) {
        ranking_promote(ranking, item, now);
        return;
    }
    struct rank *rank = journalled_rank(ranking, item);
    uint32_t position = 0;
    if (ranking->measures)
        stack_position(&ranking->stack, item, &position);
    count_hit(ranking, rank, position, now);
    record_use(ranking, rank, true, now);
}

void ranking_hit_in_upper_tier(const struct ranking *ranking, item_id item, uint32_t now)
{
    uint64_t requests = ranking->state->requests;
    ranking_hit(ranking, item, now);
    ranking->state->requests = requests;
    ranking_rank(ranking, item)->used_request = (uint32_t)requests;
}

void ranking_replace(const struct ranking *ranking, item_id item, const struct rank *old,
                     uint32_t position, uint32_t now)
{
    uint32_t count = stack_count(&ranking->stack);
    struct rank *rank = journalled_rank(ranking, item);
    float size = rank->size;
    *rank = *old;
    rank->size = size;
    if (rank_is_provisional(old))
        ranking_insert_provisional(ranking, item, now);
    else
        promote(ranking, item, position < count ? position : count, now);
}

/* Returns the bottom item. Items near the bottom have long been out of the CPU's caches, so the
 * next victims are prefetched. */
static item_id find_victim(const struct ranking *ranking, uint32_t count)
{
    enum {
        LOOKAHEAD = 5
    };
    item_id last[LOOKAHEAD];
    if (count < LOOKAHEAD ||
        stack_read(&ranking->stack, count - LOOKAHEAD, last, LOOKAHEAD) < LOOKAHEAD)
        return stack_at(&ranking->stack, count - 1);
    __builtin_prefetch(ranking_rank(ranking, last[0]));
    __builtin_prefetch(&ranking_rank(ranking, last[0])->hash);
    __builtin_prefetch(history_bucket(&ranking->history, ranking_rank(ranking, last[2])->hash));
    return last[LOOKAHEAD - 1];
}

void ranking_evict_item(const struct ranking *ranking, item_id item, uint32_t now)
{
    const struct rank *rank = ranking_rank(ranking, item);
    stack_remove(&ranking->stack, item);
    if (policy_of(ranking)->record_eviction && !rank_is_provisional(rank))
        policy_of(ranking)->record_eviction(ranking, rank);
    if (ranking->measures)
        measures_record_eviction(ranking, rank, now);
}

item_id ranking_evict(const struct ranking *ranking, uint32_t now)
{
    ASSERT(semaphore_is_held_for(ranking->stack.journal));
    uint32_t count = stack_count(&ranking->stack);
    if (count == 0)
        return 0;
    item_id victim = find_victim(ranking, count);
    ASSERT(victim != 0);
    ranking_evict_item(ranking, victim, now);
    return victim;
}
