/*
 * A stack run by a policy. The server and replay both keep their objects in one, and tell it of
 * each arrival, hit and departure. In the segment, callers hold the semaphore.
 */
#pragma once

#include "shm/policy/policy.h"
#include "shm/stack.h"

/* What the ranking knows of an object. Every item of its stack begins with one. */
struct rank {
    uint32_t leaf; /* the stack's */
    uint32_t hits;
    uint32_t used_at;  /* in ticks */
    uint32_t climbing; /* the jump bit */
    uint64_t hash;
};

/* Shares of the stack are counted in millionths. */
enum {
    SHARE_WHOLE = 1000000
};
#define SHARE_AUTO UINT32_MAX

/* What an operator may change while objects are stored. */
struct tuning {
    uint32_t policy;   /* an enum policy_id */
    uint32_t distance; /* a share, or SHARE_AUTO */
};

struct ranking_state {
    struct stack_state stack;
    struct tuning tuning;
};

/* One process's view of a ranking. */
struct ranking {
    struct ranking_state *state;
    struct stack stack;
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

void ranking_retune(const struct ranking *ranking, struct tuning tuning);

/* Enters a new object, whose hash is set. Room has been made. */
void ranking_admit(const struct ranking *ranking, item_id item, uint32_t now);

void ranking_hit(const struct ranking *ranking, item_id item, uint32_t now);

/* Enters a new version of an object. Asking for it counts as a hit on the old version, which had
 * the rank `old` and stood at `position`. */
void ranking_succeed(const struct ranking *ranking, item_id item, const struct rank *old,
                     uint32_t position, uint32_t now);

/* Takes the bottom object out to make room, and returns it; 0 if the stack is empty. */
item_id ranking_evict(const struct ranking *ranking);
