/* Lays out a ranking in private memory, and makes room in it. */
#include "tui/replay/player.h"

static size_t items_size(const struct trace *trace)
{
    return (trace->object_count + (size_t)1) * sizeof(struct player_item);
}

static void add_shadows(struct player *player, double likely_size)
{
    if (player->state.tuning.policy != POLICY_ADAPTIVE && !player->with_what_if)
        return;
    shadows_attach(&player->shadows, replay_map(shadows_size()), player->tier);
    player->shadows.running = player->with_what_if ? SHADOWS : SHADOWS_THAT_TUNE;
    player->ranking.shadows = &player->shadows;
    shadows_format(&player->ranking, (double)player->capacity, likely_size);
}

void player_open(struct player *player, struct tuning tuning, double likely_size)
{
    const struct trace *trace = player->trace;
    uint32_t most =
        player->object_limit < trace->object_count ? player->object_limit : trace->object_count;
    uint32_t nodes = stack_nodes_needed(most);
    uint32_t buckets =
        player->history_buckets
            ? player->history_buckets
            : history_buckets_for(most < trace->object_count / 2 ? most : trace->object_count / 2);
    player->items = replay_map(items_size(trace));
    for (uint32_t id = 1; id <= trace->object_count; id++)
        player->items[id].rank = (struct rank){.cost = 1, .hash = trace->objects[id].hash};
    void *items = player->items;
    player->state.tuning = tuning;
    player->ranking = (struct ranking){
        .state = &player->state,
        .stack = {.state = &player->state.stack,
                  .nodes = replay_map(nodes * sizeof(struct stack_node)),
                  .node_limit = nodes,
                  .items = items,
                  .item_stride = sizeof(struct player_item),
                  .item_limit = trace->object_count + 1},
        .history = {.buckets = replay_map(buckets * sizeof(struct history_bucket)),
                    .bucket_count = buckets},
        .measures = player->measures,
        .tier = player->tier,
    };
    stack_format(&player->ranking.stack);
    add_shadows(player, likely_size);
}

void player_close(const struct player *player)
{
    const struct ranking *ranking = &player->ranking;
    replay_unmap(player->items, items_size(player->trace));
    replay_unmap(ranking->stack.nodes, ranking->stack.node_limit * sizeof(struct stack_node));
    replay_unmap(ranking->history.buckets,
                 ranking->history.bucket_count * sizeof(struct history_bucket));
    replay_unmap(player->shadows.state, shadows_size());
}

bool player_store(struct player *player, const struct trace_request *request, uint64_t room)
{
    const struct ranking *ranking = &player->ranking;
    struct player_item *item = &player->items[request->object];
    if (room > player->capacity)
        return false;
    item->room = room;
    rank_set_room(&item->rank, room ? room : 1,
                  player->tier == RANKING_DISK ? request->size : UINT64_MAX);
    if (room > player->capacity - player->used &&
        !ranking_may_displace(ranking, &item->rank, (double)player->capacity))
        return false;
    while (room > player->capacity - player->used)
        player->used -= player->items[ranking_evict(ranking, request->ticks)].room;
    if (stack_count(&ranking->stack) == player->object_limit) {
        if (ranking->shadows)
            shadows_set_capacity(ranking, (double)player->used);
        player->used -= player->items[ranking_evict(ranking, request->ticks)].room;
    }
    player->used += room;
    ranking_admit(ranking, request->object, request->ticks);
    return true;
}
