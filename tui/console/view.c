#include "tui/console/view.h"

#include "shm/base/array.h"
#include "shm/base/clock.h"
#include "shm/watch/inspect.h"

enum {
    NOW_SECONDS = 5
};

static void take_ranking(struct view *view, const struct ranking *ranking)
{
    view->objects = stack_count(&ranking->stack);
    view->distance = ranking_distance(ranking);
    view->tuning = ranking->state->tuning;
    view->policy = inspect_policy_name(ranking);
    view->has_distance =
        view->tuning.policy < POLICY_COUNT && policy_get(view->tuning.policy)->has_distance;
}

static void take_what_ifs(struct view *view, const struct ranking *ranking)
{
    view->can_tell = shadows_have_estimates(ranking);
    for (enum shadow_id id = SHADOW_TWIN; view->can_tell && id < SHADOWS; id++)
        view->what_if[id] = shadows_what_if(ranking, id);
}

static struct disk_view disk_view_of(const struct segment *index)
{
    const struct disk_state *state = &index->header->disk;
    return (struct disk_view){state->capacity,
                              state->used,
                              stack_count(&index->ranking.stack),
                              state->failure,
                              state->loading != 0,
                              inspect_policy_name(&index->ranking),
                              ranking_distance(&index->ranking)};
}

void view_take(struct view *view, const struct instance *instance)
{
    const struct segment *segment = &instance->segment;
    view->disk = instance->has_disk ? disk_view_of(&instance->disk) : (struct disk_view){0};
    const struct header *header = segment->header;
    view->taken_ms = clock_ms();
    view->clustered = instance->segment.header->cluster.enabled;
    view->leasing =
        instance->segment.header->leases.holding || instance->segment.header->leases.granting;
    view->started_ms = header->daemon.started_ms;
    memcpy(view->io, header->daemon.io, sizeof view->io - 1);
    for (enum counter counter = 0; counter < COUNTERS; counter++)
        view->counters[counter] = inspect_counter(segment, counter);
    for (unsigned kind = 0; kind < UNCACHEABLE_REASONS_MAX; kind++) {
        view->uncacheable_counts[kind] = traffic_uncacheable(segment, kind);
        memcpy(view->uncacheable_texts[kind].name, header->uncacheable_texts[kind].name,
               sizeof view->uncacheable_texts->name - 1);
        memcpy(view->uncacheable_texts[kind].explanation,
               header->uncacheable_texts[kind].explanation,
               sizeof view->uncacheable_texts->explanation - 1);
    }
    take_ranking(view, &segment->ranking);
    take_what_ifs(view, instance_last_ranking(instance));
    view->capacity_bytes = (uint64_t)(segment->pool.granules - 1) * GRANULE;
    view->used_bytes = view->capacity_bytes - (uint64_t)header->pool.free_granules * GRANULE;
    view->measures = header->measures;
    view->survey = header->survey;
    if (!view->survey.is_full)
        view->survey.cold_after = 0; /* nothing is cold until the cache is full */
    view->timeline = header->timeline;
    https_read(&view->https, segment);
    registries_read(&view->registries, segment);
    warnings_read(&view->warnings, instance);
    view->advice = advice_for(instance);
    view->transfers =
        instance_is_running(instance) ? transfers_total(segment) : (struct transfer_totals){0};
    view->hosts = header->hosts;
    view->clients = header->clients;
}

static double share(uint64_t part, uint64_t rest)
{
    return part + rest > 0 ? (double)part / (double)(part + rest) : -1;
}

double metric_rate(uint64_t amount, const struct snapshot *older, const struct snapshot *newer)
{
    double elapsed_ms = (double)newer->at_ms - (double)older->at_ms;
    return elapsed_ms > 0 ? (double)amount * 1000 / elapsed_ms : -1;
}

double metric_hit_ratio(const struct snapshot *older, const struct snapshot *newer)
{
    return share(newer->hits - older->hits, newer->misses - older->misses);
}

/* Returns 0 for a net loss, since a negative metric means that there is no figure. */
static uint64_t saved_between(const struct snapshot *older, const struct snapshot *newer)
{
    return newer->saved_bytes > older->saved_bytes
               ? (uint64_t)newer->saved_bytes - (uint64_t)older->saved_bytes
               : 0;
}

double metric_byte_hit_ratio(const struct snapshot *older, const struct snapshot *newer)
{
    uint64_t delivered = newer->delivered_bytes - older->delivered_bytes;
    return delivered > 0 ? (double)saved_between(older, newer) / (double)delivered : -1;
}

double metric_requests(const struct snapshot *older, const struct snapshot *newer)
{
    return metric_rate(newer->requests - older->requests, older, newer);
}

double metric_saved_bytes(const struct snapshot *older, const struct snapshot *newer)
{
    return metric_rate(saved_between(older, newer), older, newer);
}

double metric_lost_bytes(const struct snapshot *older, const struct snapshot *newer)
{
    uint64_t change = (uint64_t)older->saved_bytes - (uint64_t)newer->saved_bytes;
    return metric_rate(older->saved_bytes > newer->saved_bytes ? change : 0, older, newer);
}

double metric_moved_bytes(const struct snapshot *older, const struct snapshot *newer)
{
    return metric_rate(newer->delivered_bytes - older->delivered_bytes, older, newer);
}

struct points view_points(const struct view *view, enum pace pace, metric *measure)
{
    const struct series *series = &view->timeline.series[pace];
    struct points points = {0};
    for (uint64_t ago = 0; ago < GRAPH_POINTS_MAX && series_back(series, ago + 1); ago++)
        ARRAY_APPEND(points.values, points.count) =
            measure(series_back(series, ago + 1), series_back(series, ago));
    return points;
}

double view_now(const struct view *view, metric *measure)
{
    const struct series *series = &view->timeline.series[PACE_SECOND];
    for (uint64_t ago = NOW_SECONDS; ago > 0; ago--)
        if (series_back(series, ago))
            return measure(series_back(series, ago), series_back(series, 0));
    return -1;
}

double view_overall(const struct view *view, metric *measure)
{
    const uint64_t *counters = view->counters;
    return measure(&(struct snapshot){.at_ms = view->started_ms},
                   &(struct snapshot){.at_ms = view->taken_ms,
                                      .requests = counters[COUNT_requests],
                                      .hits = counters[COUNT_hits],
                                      .misses = counters[COUNT_misses],
                                      .delivered_bytes = counters[COUNT_delivered_bytes],
                                      .tunnel_bytes = counters[COUNT_tunnel_bytes],
                                      .saved_bytes = net_saving(counters[COUNT_delivered_bytes],
                                                                counters[COUNT_fetched_bytes])});
}
