/*
 * A stack run by a policy. The server, replay and the shadow caches all keep their objects in one,
 * and tell it of each arrival, hit and departure. In the segment, callers hold the semaphore.
 */
#pragma once

#include "shm/base/stack.h"
#include "shm/policy/history.h"
#include "shm/policy/policy.h"

/* What the ranking knows of an object. Every item of its stack begins with one. */
struct rank {
    uint32_t leaf; /* the stack's */
    uint32_t hits;
    uint32_t used_at;      /* in ticks */
    uint32_t used_request; /* the number of the request that used it last */
    uint64_t mark;         /* a reading of the policy's clock */
    uint8_t uses;          /* as the policy counts them; they outlive eviction */
    uint8_t climbing;      /* the jump bit */

    /* Set by the owner before the object is admitted. */
    uint16_t cost; /* of fetching it, in any one unit; at least 1 */
    float size;    /* the room that it takes; at least 1 */
    uint64_t hash;
};

/* Shares of the stack are counted in millionths. */
enum {
    SHARE_WHOLE = 1000000
};
#define SHARE_AUTO UINT32_MAX

enum optimise {
    OPTIMISE_BYTES,
    OPTIMISE_HITS
};
extern const char *const optimise_names[];

/* What an operator may change while objects are stored. */
struct tuning {
    uint32_t policy;   /* an enum policy_id */
    uint32_t distance; /* a share, or SHARE_AUTO */
    uint32_t optimise;
    uint32_t promote_after;
};

struct ranking_state {
    struct stack_state stack;
    struct tuning tuning;

    /* Not journalled: whatever a crash leaves here can only steer a policy a little worse. */
    uint32_t tuned_distance; /* 0 until the shadows have found one */
    float typical_log_size;  /* of newcomers, to base 2 */
    uint32_t evictions;      /* that the history has been told of */
    uint64_t requests;
    uint64_t clock, highest_mark;
};

/* One process's view of a ranking. */
struct ranking {
    struct ranking_state *state;
    struct stack stack;
    struct history history;
    struct measures *measures;     /* may be NULL */
    const struct shadows *shadows; /* likewise */
};

static inline struct rank *ranking_rank(const struct ranking *ranking, item_id item)
{
    return stack_item(&ranking->stack, item);
}

/* The distance in force, as a share of the stack. */
uint32_t ranking_distance(const struct ranking *ranking);

/* The index `distance` above the bottom of a stack of `count`. */
static inline uint32_t position_at_distance(uint32_t count, uint32_t distance)
{
    return count - (uint32_t)((uint64_t)count * distance / SHARE_WHOLE);
}

/* Where a newcomer enters that nothing is known of. */
static inline uint32_t ranking_entry_line(const struct ranking *ranking)
{
    return position_at_distance(stack_count(&ranking->stack), ranking_distance(ranking));
}

/* Starts loading what a request for the object will touch. */
static inline void ranking_prefetch(const struct ranking *ranking, const struct rank *rank)
{
    if (rank->leaf)
        stack_prefetch_leaf(&ranking->stack, rank->leaf);
    else
        __builtin_prefetch(history_bucket(&ranking->history, rank->hash));
}

/* Every object keeps its place. */
void ranking_retune(const struct ranking *ranking, struct tuning tuning);

/* Enters a new object. Room has been made. */
void ranking_admit(const struct ranking *ranking, item_id item, uint32_t now);

void ranking_hit(const struct ranking *ranking, item_id item, uint32_t now);

/* Enters a new version of an object. Asking for it counts as a hit on the old version, which had
 * the rank `old` and stood at `position`. */
void ranking_succeed(const struct ranking *ranking, item_id item, const struct rank *old,
                     uint32_t position, uint32_t now);

/* Takes the bottom object out to make room, and returns it; 0 if the stack is empty. */
item_id ranking_evict(const struct ranking *ranking, uint32_t now);
