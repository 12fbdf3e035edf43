/* Plays a trace through one stack, or through memory and a disk as the server joins them. */
#include "tui/replay/run.h"

#include "shm/policy/tiers.h"
#include "shm/store/fill.h"
#include "tui/replay/optimal.h"
#include "tui/replay/player.h"
#include "tui/replay/progress.h"

enum {
    LOOK_AHEAD = 16
};

/* What a server spends on an object besides its body, if the URL and the head are of usual length.
 */
enum {
    TEXT_BYTES = 200,
    MEMORY_OVERHEAD = FILL_OVERHEAD + TEXT_BYTES,
    INDEX_BYTES = MEMORY_OVERHEAD + GRANULE,
    LOG_BYTES = 100 + TEXT_BYTES,
};

struct cache {
    struct trial *trial;
    struct player memory, disk; /* `disk` is open only if the trial has one */
};

static void count_hit(struct trial *trial, const struct trace_request *request)
{
    trial->hits++;
    trial->hit_bytes += request->size;
}

static void play_one_tier(struct cache *cache, const struct trace_request *request)
{
    if (player_holds(&cache->memory, request->object)) {
        count_hit(cache->trial, request);
        ranking_hit(&cache->memory.ranking, request->object, request->ticks);
    } else {
        player_store(&cache->memory, request, trial_room_for(cache->trial, request));
    }
}

static void store_in_memory(struct cache *cache, const struct trace_request *request)
{
    if (request->size <= cache->trial->max_object)
        player_store(&cache->memory, request, request->size + MEMORY_OVERHEAD);
}

static void tell_disk_of_memory_hit(struct cache *cache, const struct trace_request *request)
{
    const struct ranking *disk = &cache->disk.ranking;
    uint32_t position;
    if (player_holds(&cache->disk, request->object) &&
        stack_position(&cache->memory.ranking.stack, request->object, &position) &&
        disk_counts_memory_hit(ranking_rank(disk, request->object), position,
                               cache->trial->disk_size))
        ranking_hit_in_upper_tier(disk, request->object, request->ticks);
    else if (disk->shadows)
        shadows_count_unranked(disk, (struct totals){.requests = 1, .bytes = (double)request->size},
                               (struct totals){0});
}

static void play_two_tiers(struct cache *cache, const struct trace_request *request)
{
    struct trial *trial = cache->trial;
    const struct player *memory = &cache->memory;
    const struct ranking *disk = &cache->disk.ranking;
    if (player_holds(memory, request->object)) {
        count_hit(trial, request);
        ranking_hit(&memory->ranking, request->object, request->ticks);
        tell_disk_of_memory_hit(cache, request);
    } else if (player_holds(&cache->disk, request->object)) {
        count_hit(trial, request);
        trial->disk_hits++;
        if (disk_hit_promotes(disk, ranking_rank(disk, request->object), request->size,
                              trial->capacity))
            store_in_memory(cache, request);
        ranking_hit(disk, request->object, request->ticks);
    } else {
        bool is_on_disk = request->size <= disk_object_max(trial->disk_size) &&
                          player_store(&cache->disk, request,
                                       disk_room_for(disk_space_for(request->size), LOG_BYTES));
        if (!is_on_disk || !should_bypass_memory(&memory->ranking, request->size,
                                                 memory->capacity - memory->used, memory->capacity))
            store_in_memory(cache, request);
    }
}

/* Without a disk, the capacity is all for the objects, so that policies can be compared exactly. */
static void open_one_tier(struct cache *cache, const struct trace *trace)
{
    struct trial *trial = cache->trial;
    cache->memory = (struct player){.trace = trace,
                                    .capacity = trial->capacity,
                                    .object_limit = trial->by_bytes || trial->capacity > UINT32_MAX
                                                        ? UINT32_MAX
                                                        : (uint32_t)trial->capacity,
                                    .with_what_if = trial->with_what_if,
                                    .measures = &trial->measures};
    player_open(&cache->memory, trial->tuning,
                trial->by_bytes ? 1 + (double)trace->bytes / trace->request_count : 1);
}

static void open_two_tiers(struct cache *cache, const struct trace *trace)
{
    struct trial *trial = cache->trial;
    struct segment_limits memory = segment_limits_for(trial->capacity);
    struct segment_limits index = segment_limits_for(trial->disk_index);
    cache->memory = (struct player){.trace = trace,
                                    .capacity = memory.pool_bytes,
                                    .object_limit = UINT32_MAX,
                                    .history_buckets = memory.history_buckets};
    cache->disk = (struct player){
        .trace = trace,
        .tier = RANKING_DISK,
        .capacity = trial->disk_size - disk_log_slack(trial->disk_size),
        .object_limit =
            (uint32_t)((index.pool_bytes - index.pool_bytes / DISK_INDEX_SPARE) / INDEX_BYTES),
        .history_buckets = index.history_buckets,
        .with_what_if = trial->with_what_if,
        .measures = &trial->measures};
    player_open(&cache->memory, trial->tuning, 1 + (double)trace->bytes / trace->request_count);
    player_open(&cache->disk, trial->tuning, (double)trial->disk_size);
}

static void run_ranked(struct trial *trial, const struct trace *trace)
{
    struct cache cache = {.trial = trial};
    const struct player *last = trial->disk_size ? &cache.disk : &cache.memory;
    (trial->disk_size ? open_two_tiers : open_one_tier)(&cache, trace);
    for (uint32_t i = 0; i < trace->request_count; i++) {
        const struct trace_request *request = &trace->requests[i];
        /* With many objects, nearly all of the time would go on waiting for memory. */
        if (trace->request_count - i > LOOK_AHEAD)
            player_prefetch(last, request[LOOK_AHEAD / 2].object, request[LOOK_AHEAD - 1].object);
        if (i % PROGRESS_STEP == 0)
            progress_show(trial_policy_name(trial), i, trace->request_count);
        (trial->disk_size ? play_two_tiers : play_one_tier)(&cache, request);
    }
    trial->final_distance = ranking_distance(&last->ranking);
    trial->can_tell = trial->with_what_if && shadows_have_estimates(&last->ranking);
    for (enum shadow_id id = SHADOW_TWIN; trial->can_tell && id < SHADOWS; id++)
        trial->what_if[id] = shadows_what_if(&last->ranking, id);
    player_close(&cache.memory);
    if (trial->disk_size)
        player_close(&cache.disk);
}

/* Belady's rule has no use for tiers, so it gets one cache with the room of both. */
static void run_optimal_in_all_tiers(struct trial *trial, const struct trace *trace)
{
    struct trial joined = *trial;
    joined.capacity += trial->disk_size;
    joined.max_object = trial->disk_size ? 0 : trial->max_object;
    run_optimal(&joined, trace);
    trial->hits = joined.hits;
    trial->hit_bytes = joined.hit_bytes;
}

void trial_run(struct trial *trial, const struct trace *trace)
{
    if (trial->tuning.policy == POLICY_OPTIMAL)
        run_optimal_in_all_tiers(trial, trace);
    else
        run_ranked(trial, trace);
    progress_clear();
}
