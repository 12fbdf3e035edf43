#include "shm/ranking.h"

static const struct policy *policy_of(const struct ranking *ranking)
{
    return policy_get(ranking->state->tuning.policy);
}

static struct rank *edit(const struct ranking *ranking, item_id item)
{
    struct rank *rank = ranking_rank(ranking, item);
    journal_save(ranking->stack.journal, rank, sizeof *rank);
    return rank;
}

static void place(const struct ranking *ranking, item_id item, uint32_t position, uint32_t now)
{
    struct rank *rank = ranking_rank(ranking, item);
    rank->climbing = position != 0;
    rank->used_at = now;
    stack_insert(&ranking->stack, item, position);
}

static void promote(const struct ranking *ranking, item_id item, uint32_t position, uint32_t now)
{
    struct rank *rank = ranking_rank(ranking, item);
    if (rank->hits < UINT32_MAX)
        rank->hits++;
    place(ranking, item, policy_of(ranking)->position_after_hit(ranking, rank, position), now);
}

uint32_t ranking_distance(const struct ranking *ranking)
{
    uint32_t distance = ranking->state->tuning.distance;
    return distance <= SHARE_WHOLE ? distance : SHARE_WHOLE / 2;
}

void ranking_retune(const struct ranking *ranking, struct tuning tuning)
{
    JOURNAL_SET(ranking->stack.journal, ranking->state->tuning, tuning);
}

void ranking_admit(const struct ranking *ranking, item_id item, uint32_t now)
{
    struct rank *rank = edit(ranking, item);
    *rank = (struct rank){.hash = rank->hash};
    place(ranking, item, policy_of(ranking)->position_of_newcomer(ranking, rank), now);
}

void ranking_hit(const struct ranking *ranking, item_id item, uint32_t now)
{
    edit(ranking, item);
    promote(ranking, item, stack_remove(&ranking->stack, item), now);
}

void ranking_succeed(const struct ranking *ranking, item_id item, const struct rank *old,
                     uint32_t position, uint32_t now)
{
    uint32_t count = stack_count(&ranking->stack);
    *edit(ranking, item) = *old;
    promote(ranking, item, position < count ? position : count, now);
}

item_id ranking_evict(const struct ranking *ranking)
{
    uint32_t count = stack_count(&ranking->stack);
    if (count == 0)
        return 0;
    item_id victim = stack_at(&ranking->stack, count - 1);
    stack_remove(&ranking->stack, victim);
    return victim;
}
