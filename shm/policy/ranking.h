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
    uint64_t priority;     /* the ranking's clock at its last counted use, plus its worth then */
    uint32_t counted_at;   /* the ranking's age at that use */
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
    OPTIMISE_HITS,
    OPTIMISE_BOTH,
    OPTIMISE_COUNT,
};
/* By id, with NULL at the end. */
extern const char *const optimise_names[OPTIMISE_COUNT + 1];

/* The age of a ranking counts arrivals, since those are what push objects out. Hits count a little
 * too, so that time passes in a cache that holds everything. */
enum {
    AGE_OF_ARRIVAL = 16,
    AGE_OF_HIT = 1,
};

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
    float size_weight;       /* worth goes with 1 / size to this power */
    float typical_log_size;  /* of newcomers, to base 2 */
    uint32_t evictions;      /* that the history has been told of */
    uint32_t age;
    uint32_t first_uses; /* in a row, with no reuse among them */
    uint64_t requests;
    uint64_t clock; /* the highest mark of any victim */
    uint64_t highest_priority;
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

/* Only such a newcomer is ever refused. One of size 1 is from a trace without sizes. */
static inline bool is_large_object(float size, double capacity)
{
    return size > 1 && size > capacity / LARGE_OBJECT_PARTS;
}

/* May others be evicted for this newcomer, of which the owner's fields are set? `capacity` is in
 * the unit of its size. A refusal is remembered in its favour. */
bool ranking_may_displace(const struct ranking *ranking, const struct rank *object,
                          double capacity);

/* Enters a new object. Room has been made. */
void ranking_admit(const struct ranking *ranking, item_id item, uint32_t now);

void ranking_hit(const struct ranking *ranking, item_id item, uint32_t now);

/* A hit that counts even where the policy would take it for part of a burst. */
void ranking_promote(const struct ranking *ranking, item_id item, uint32_t now);

/* Enters a new version of an object. Asking for it counts as a hit on the old version, which had
 * the rank `old` and stood at `position`. */
void ranking_replace(const struct ranking *ranking, item_id item, const struct rank *old,
                     uint32_t position, uint32_t now);

/* Takes the bottom object out to make room, and returns it; 0 if the stack is empty. */
item_id ranking_evict(const struct ranking *ranking, uint32_t now);
