/*
 * Decides which objects stay in a cache.
 *
 * A ranking is a stack (shm/base/stack.h) that is ordered by a policy. Its owner reports each
 * arrival and hit, and evicts from the bottom. The server, replay and the shadow caches all run
 * this same code. The folder's other parts are:
 *
 *   policy.h    the interface of a policy: where a newcomer enters and where a hit goes
 *   fixed.c     LRU, LRU-Distance, modified LRU-Distance and SLRU
 *   gdsp.c      Greedy-Dual-Size-Popularity
 *   adaptive.c  the default policy
 *   worth.h     ordering by an aged priority, for gdsp and adaptive
 *   history.h   the use counts of recently evicted objects, for the same two
 *   shadows.h   simulations of other settings: each is a model (model.h) of a sample (sampling.h)
 *   tuner.h     picks the adaptive policy's parameters from the simulations' misses
 *   tiers.h     how memory and a disk share objects
 *   measures.h  statistics for the console
 *
 * Whoever changes a ranking in the segment must hold the semaphore. Other rankings have no journal
 * and need none, which is why the names here lack the `_locked` suffix. Every `now` is in ticks.
 */
#pragma once

#include <stdalign.h>

#include "shm/base/stack.h"
#include "shm/policy/history.h"
#include "shm/policy/policy.h"

/* What the ranking knows of an object. Every item of its stack begins with one. */
struct rank {
    uint32_t leaf; /* belongs to the stack; 0 while the object is not in it */
    uint32_t hits;
    uint32_t used_at;      /* in ticks */
    uint32_t used_request; /* the number of the request that used the object last */
    uint64_t priority;     /* the ranking's clock at the last counted use, plus the worth then */
    uint32_t counted_at;   /* the ranking's age at that use */
    uint8_t uses;          /* as the policy counts them; the history keeps them after eviction */
    bool climbing : 1;     /* the jump bit: set unless the object was last placed on top */

    /* The ranking's owner sets the remaining fields before it admits the object. */
    uint8_t overhead : 7; /* the share of `size` that is not the body, in OVERHEAD_WHOLE parts */
    uint16_t cost;        /* of fetching the object, in any one unit; at least 1 */
    float size;           /* the room that the object takes; at least 1 */
    alignas(8) uint64_t hash; /* i386 would align it to 4, and so lay entries out differently */
};

enum {
    OVERHEAD_WHOLE = 128
};

/* Returns the share of an object's room that a hit saves fetching. */
static inline float rank_body_share(const struct rank *rank)
{
    return 1 - (float)rank->overhead / OVERHEAD_WHOLE;
}

/* Sets the size and the overhead of an object whose body of `length` bytes takes `room`. */
static inline void rank_set_room(struct rank *rank, uint64_t room, uint64_t length)
{
    ASSERT(room > 0);
    rank->size = (float)room;
    rank->overhead =
        length < room ? (OVERHEAD_WHOLE - 1) * (room - length) / room % OVERHEAD_WHOLE : 0;
}

/* An object is provisional while it is in the stack and its size is not known yet. */
static inline bool rank_is_provisional(const struct rank *rank)
{
    return rank->uses == 0;
}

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
/* The names are indexed by enum optimise, and end with NULL. */
extern const char *const optimise_names[OPTIMISE_COUNT + 1];

/* The age of a ranking counts arrivals, since those are what push objects out. Hits count a little
 * too, so that time passes in a cache that holds everything. */
enum {
    AGE_OF_ARRIVAL = 16,
    AGE_OF_HIT = 1,
};

/* What an operator may change while objects are stored. */
struct tuning {
    uint32_t policy;        /* an enum policy_id */
    uint32_t distance;      /* a share, or SHARE_AUTO */
    uint32_t optimise;      /* an enum optimise */
    uint32_t promote_after; /* for SLRU: the hits that take an object to the top */
};

struct ranking_state {
    struct stack_state stack;
    struct tuning tuning;

    /* The remaining fields are not journalled: whatever a crash leaves in them can only make a
     * policy choose a little worse. */
    uint32_t tuned_distance; /* 0 until the shadows have found one */
    float size_weight;       /* worth is divided by size to this power */
    float typical_log_size;  /* the running mean of log2(size) over newcomers */
    uint32_t evictions;      /* how many records have been added to the history */
    uint32_t age;
    uint32_t first_uses; /* how many newcomers have come in a row with no reuse of anything */
    uint64_t requests;
    uint64_t clock; /* the highest priority of any victim */
    uint64_t highest_priority;
};

enum ranking_tier {
    RANKING_MEMORY,
    RANKING_DISK,
};

/* Where the adaptive policy differs between tiers. cachectl-policy(7) has the reasons. */
struct tier_traits {
    bool favours_frequency; /* worth grows with uses to the power of 2.5, and not 1.5 */
    bool admits_all;        /* no newcomer is refused for being large */
    bool raises_distance_by_steps;
    uint32_t history_span; /* history covers this many times as many evictions as the stack has
                              objects */
    double weight_margin;  /* the share of the misses that a better size weight must stay below */
};
extern const struct tier_traits tier_traits[];

/* One process's view of a ranking. */
struct ranking {
    struct ranking_state *state;
    struct stack stack;
    struct history history;
    struct measures *measures;     /* may be NULL */
    const struct shadows *shadows; /* may be NULL */
    enum ranking_tier tier;
};

static inline const struct tier_traits *ranking_traits(const struct ranking *ranking)
{
    return &tier_traits[ranking->tier];
}

static inline struct rank *ranking_rank(const struct ranking *ranking, item_id item)
{
    return stack_item(&ranking->stack, item);
}

/* Returns the distance in force, as a share of the stack. The distance is how far above the bottom
 * a newcomer enters. */
uint32_t ranking_distance(const struct ranking *ranking);

/* Returns the position that lies the share `distance` above the bottom of a stack of `count`. */
static inline uint32_t position_at_distance(uint32_t count, uint32_t distance)
{
    return count - (uint32_t)((uint64_t)count * distance / SHARE_WHOLE);
}

/* Returns the position where a newcomer enters if nothing is known about it. */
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

/* Changes the policy or its settings. Every object keeps its position. */
void ranking_retune(const struct ranking *ranking, struct tuning tuning);

/* Only a large newcomer is ever refused admission. A size of 1 comes from a trace without sizes,
 * and is never large. */
static inline bool is_large_object(float size, double capacity)
{
    return size > 1 && size > capacity / LARGE_OBJECT_PARTS;
}

/* Tells whether other objects may be evicted for a newcomer, whose cost, size and hash are set.
 * `capacity` is in the same unit as the size. A refusal counts as a use, which makes admission
 * likelier next time. */
bool ranking_may_displace(const struct ranking *ranking, const struct rank *object,
                          double capacity);

/* Inserts a new object. The caller has made room, and set the object's cost, size and hash. */
void ranking_admit(const struct ranking *ranking, item_id item, uint32_t now);

/* Inserts a provisional object on top, where it only counts its hits. The policy and the shadows
 * know nothing of it until the caller removes it from the stack and admits it. */
void ranking_insert_provisional(const struct ranking *ranking, item_id item, uint32_t now);

/* Inserts an object by the priority, uses and hits that the caller has restored to its rank. */
void ranking_restore(const struct ranking *ranking, item_id item);

/* Records a hit on an object in the stack, and moves the object unless the policy takes the hit for
 * part of a burst. */
void ranking_hit(const struct ranking *ranking, item_id item, uint32_t now);

/* Records a hit that the tier above has served. It is not numbered among this tier's requests. */
void ranking_hit_in_upper_tier(const struct ranking *ranking, item_id item, uint32_t now);

/* Records a hit that moves the object even if the policy would take it for part of a burst. */
void ranking_promote(const struct ranking *ranking, item_id item, uint32_t now);

/* Inserts a new version of an object. The request for it counts as a hit on the old version, which
 * had the rank `old`, stood at `position`, and has been removed. */
void ranking_replace(const struct ranking *ranking, item_id item, const struct rank *old,
                     uint32_t position, uint32_t now);

/* Removes the bottom object to make room, and returns it. Returns 0 if the stack is empty. */
item_id ranking_evict(const struct ranking *ranking, uint32_t now);

/* Removes an object to make room, wherever it stands. */
void ranking_evict_item(const struct ranking *ranking, item_id item, uint32_t now);
