/* One simulated tier of a cache: a ranking of a trace's objects, and the room that they take. */
#pragma once

#include "shm/policy/measures.h"
#include "shm/policy/shadows.h"
#include "tui/replay/trace.h"

/* Set the fields up to `measures`, and zero the rest. The struct points into itself once it is
 * open, so it must not be moved. */
struct player {
    const struct trace *trace;
    enum ranking_tier tier;
    uint64_t capacity;
    uint32_t object_limit;
    uint32_t history_buckets; /* 0 for as many as are of use */
    bool with_what_if;
    struct measures *measures; /* may be NULL */

    struct ranking_state state;
    struct ranking ranking;
    struct shadows shadows;
    struct player_item {
        struct rank rank;
        uint64_t room;
    } * items; /* by the trace's numbers of objects */
    uint64_t used;
};

/* `likely_size` is a first guess at an object's room, for the shadow caches. */
void player_open(struct player *player, struct tuning tuning, double likely_size);
void player_close(const struct player *player);

static inline bool player_holds(const struct player *player, uint32_t object)
{
    return player->items[object].rank.leaf != 0;
}

/* Stores the object of a request that has missed, if it fits and the policy admits it. Returns
 * whether it was stored. */
bool player_store(struct player *player, const struct trace_request *request, uint64_t room);

/* Starts loading what two requests further on in the trace will touch. */
static inline void player_prefetch(const struct player *player, uint32_t near, uint32_t far)
{
    __builtin_prefetch(&player->items[far].rank);
    __builtin_prefetch(&player->items[far].rank.hash);
    ranking_prefetch(&player->ranking, &player->items[near].rank);
}
