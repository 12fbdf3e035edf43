#include "tui/replay/run.h"

#include "tui/replay/optimal.h"
#include "tui/replay/progress.h"

enum {
    LOOK_AHEAD = 16
};

struct item {
    struct rank rank;
    uint64_t room;
};

struct player {
    struct trial *trial;
    const struct trace *trace;
    struct ranking_state state;
    struct ranking ranking;
    struct shadows shadows;
    struct item *items;
    uint64_t used;
};

static size_t items_size(const struct trace *trace)
{
    return (trace->object_count + (size_t)1) * sizeof(struct item);
}

static void add_shadows(struct player *player, double object_size)
{
    const struct trial *trial = player->trial;
    if (trial->tuning.policy != POLICY_ADAPTIVE && !trial->with_what_if)
        return;
    shadows_attach(&player->shadows, replay_map(shadows_size()), RANKING_MEMORY);
    player->shadows.running = trial->with_what_if ? SHADOWS : SHADOWS_THAT_TUNE;
    player->ranking.shadows = &player->shadows;
    shadows_format(&player->ranking, (double)trial->capacity, object_size);
}

static void set_up(struct player *player)
{
    struct trial *trial = player->trial;
    const struct trace *trace = player->trace;
    uint32_t most = trace->object_count;
    if (!trial->by_bytes && trial->capacity < most)
        most = (uint32_t)trial->capacity;
    uint32_t nodes = stack_nodes_needed(most);
    uint32_t buckets =
        history_buckets_for(most < trace->object_count / 2 ? most : trace->object_count / 2);
    player->items = replay_map(items_size(trace));
    for (uint32_t id = 1; id <= trace->object_count; id++)
        player->items[id].rank = (struct rank){.cost = 1, .hash = trace->objects[id].hash};
    void *items = player->items;
    player->state.tuning = trial->tuning;
    player->ranking = (struct ranking){
        .state = &player->state,
        .stack = {&player->state.stack, replay_map(nodes * sizeof(struct stack_node)), nodes, items,
                  sizeof(struct item), trace->object_count + 1, NULL},
        .history = {replay_map(buckets * sizeof(struct history_bucket)), buckets},
        .measures = &trial->measures,
    };
    stack_format(&player->ranking.stack);
    add_shadows(player, trial->by_bytes ? 1 + (double)trace->bytes / trace->request_count : 1);
}

static void tear_down(const struct player *player)
{
    const struct ranking *ranking = &player->ranking;
    replay_unmap(player->items, items_size(player->trace));
    replay_unmap(ranking->stack.nodes, ranking->stack.node_limit * sizeof(struct stack_node));
    replay_unmap(ranking->history.buckets,
                 ranking->history.bucket_count * sizeof(struct history_bucket));
    replay_unmap(player->shadows.state, shadows_size());
}

static void play(struct player *player, const struct trace_request *request)
{
    struct trial *trial = player->trial;
    struct item *item = &player->items[request->object];
    if (item->rank.leaf) {
        trial->hits++;
        trial->hit_bytes += request->size;
        ranking_hit(&player->ranking, request->object, request->ticks);
        return;
    }
    item->room = trial_room_for(trial, request);
    if (item->room > trial->capacity)
        return;
    item->rank.size = item->room ? (float)item->room : 1;
    if (item->room > trial->capacity - player->used &&
        !ranking_may_displace(&player->ranking, &item->rank, (double)trial->capacity))
        return;
    while (item->room > trial->capacity - player->used)
        player->used -= player->items[ranking_evict(&player->ranking, request->ticks)].room;
    player->used += item->room;
    ranking_admit(&player->ranking, request->object, request->ticks);
}

/* With many objects, nearly all of the time would go on waiting for memory. */
static void prefetch(const struct player *player, const struct trace_request *next)
{
    const struct rank *far = &player->items[next[LOOK_AHEAD - 1].object].rank;
    __builtin_prefetch(far);
    __builtin_prefetch(&far->hash);
    ranking_prefetch(&player->ranking, &player->items[next[LOOK_AHEAD / 2].object].rank);
}

static void run_ranked(struct trial *trial, const struct trace *trace)
{
    struct player player = {.trial = trial, .trace = trace};
    set_up(&player);
    for (uint32_t i = 0; i < trace->request_count; i++) {
        if (trace->request_count - i > LOOK_AHEAD)
            prefetch(&player, &trace->requests[i]);
        if (i % PROGRESS_STEP == 0)
            progress_show(trial_policy_name(trial), i, trace->request_count);
        play(&player, &trace->requests[i]);
    }
    trial->final_distance = ranking_distance(&player.ranking);
    trial->can_tell = trial->with_what_if && shadows_have_estimates(&player.ranking);
    for (enum shadow_id id = SHADOW_TWIN; trial->can_tell && id < SHADOWS; id++)
        trial->what_if[id] = shadows_what_if(&player.ranking, id);
    tear_down(&player);
}

void trial_run(struct trial *trial, const struct trace *trace)
{
    if (trial->tuning.policy == POLICY_OPTIMAL)
        run_optimal(trial, trace);
    else
        run_ranked(trial, trace);
    progress_clear();
}
