/*
 * Applies a policy's choices to the stack, and reports each request to the measures and the shadow
 * caches.
 */
#include "shm/policy/ranking.h"

#include "shm/policy/measures.h"
#include "shm/policy/shadows.h"
#include "shm/policy/tuner.h"

const char *const optimise_names[OPTIMISE_COUNT + 1] = {"bytes", "hits", "both"};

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
    if (!is_large_object(object->size, capacity) || !policy->may_displace ||
        policy->may_displace(ranking, object, capacity))
        return true;
    ranking->state->requests++;
    if (ranking->shadows)
        ranking->shadows->on_request(ranking, object, false);
    return false;
}

void ranking_admit(const struct ranking *ranking, item_id item, uint32_t now)
{
    struct rank *rank = journalled_rank(ranking, item);
    *rank = (struct rank){.uses = 1, .cost = rank->cost, .size = rank->size, .hash = rank->hash};
    ranking->state->age += AGE_OF_ARRIVAL;
    uint32_t position = policy_of(ranking)->position_of_newcomer(ranking, rank);
    rank->climbing = position != 0;
    stack_insert(&ranking->stack, item, position);
    record_use(ranking, rank, false, now);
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

void ranking_replace(const struct ranking *ranking, item_id item, const struct rank *old,
                     uint32_t position, uint32_t now)
{
    uint32_t count = stack_count(&ranking->stack);
    struct rank *rank = journalled_rank(ranking, item);
    float size = rank->size;
    *rank = *old;
    rank->size = size;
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

item_id ranking_evict(const struct ranking *ranking, uint32_t now)
{
    ASSERT(semaphore_is_held_for(ranking->stack.journal));
    uint32_t count = stack_count(&ranking->stack);
    if (count == 0)
        return 0;
    item_id victim = find_victim(ranking, count);
    ASSERT(victim != 0);
    const struct rank *rank = ranking_rank(ranking, victim);
    stack_remove(&ranking->stack, victim);
    if (policy_of(ranking)->record_eviction)
        policy_of(ranking)->record_eviction(ranking, rank);
    if (ranking->measures)
        measures_record_eviction(ranking, rank, now);
    return victim;
}
