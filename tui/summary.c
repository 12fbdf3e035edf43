#include "tui/summary.h"

#include <stdlib.h>

#include "shm/base/clock.h"
#include "shm/text/words.h"
#include "shm/watch/inspect.h"
#include "shm/watch/stack_survey.h"
#include "tui/advice.h"
#include "tui/consistency.h"
#include "tui/https.h"
#include "tui/measures_json.h"
#include "tui/nodes.h"
#include "tui/registries.h"
#include "tui/remote.h"

static void put_count(json_t *object, const char *key, uint64_t count)
{
    json_object_set_new(object, key, json_count(count));
}

static json_t *share_of(uint64_t part, uint64_t whole)
{
    return json_share((double)part, (double)whole);
}

static json_t *worker_of(const struct slot *slot)
{
    json_t *worker = json_pack("{si}", "pid", slot->pid);
    put_count(worker, "requests", slot->counters[COUNT_requests] - slot->earlier_requests);
    put_count(worker, "connections", slot->open_connections);
    put_count(worker, "restarts", slot->restarts);
    put_count(worker, "cpu_ms", slot->cpu_us / 1000);
    put_count(worker, "heap_allocated", slot->heap_allocated);
    put_count(worker, "heap_resident", slot->heap_resident);
    return worker;
}

static json_t *workers_of(const struct segment *segment, bool retiring)
{
    json_t *workers = json_array();
    for (uint32_t slot = MASTER_SLOT + 1; slot < segment_slots_used(segment); slot++)
        if (segment->slots[slot].pid && segment->slots[slot].role < FIRST_HELPER_ROLE &&
            (segment->slots[slot].retiring != 0) == retiring)
            json_array_append_new(workers, worker_of(&segment->slots[slot]));
    return workers;
}

static void put_traffic(json_t *stats, const struct segment *segment)
{
    uint64_t counts[COUNTERS];
    for (enum counter counter = 0; counter < COUNTERS; counter++) {
        counts[counter] = inspect_counter(segment, counter);
        put_count(stats, counter_names[counter], counts[counter]);
    }
    json_object_set_new(stats, "hit_ratio",
                        share_of(counts[COUNT_hits], counts[COUNT_hits] + counts[COUNT_misses]));
    int64_t saved = net_saving(counts[COUNT_delivered_bytes], counts[COUNT_fetched_bytes]);
    json_object_set_new(stats, "saved_bytes", json_integer(saved));
    json_object_set_new(stats, "byte_hit_ratio",
                        json_share((double)saved, (double)counts[COUNT_delivered_bytes]));
}

static void put_store(json_t *stats, const struct segment *segment)
{
    const struct header *header = segment->header;
    uint64_t capacity = (uint64_t)(segment->pool.granules - 1) * GRANULE;
    put_count(stats, "objects", stack_count(&segment->ranking.stack));
    put_count(stats, "filling", header->holdings.filling.count);
    put_count(stats, "retired", header->holdings.retired.count);
    put_count(stats, "pinned", inspect_pinned(segment));
    put_count(stats, "size_bytes", header->identity.cache_size);
    put_count(stats, "capacity_bytes", capacity);
    put_count(stats, "used_bytes", capacity - (uint64_t)header->pool.free_granules * GRANULE);
    put_count(stats, "body_bytes", header->holdings.body_bytes);
    put_count(stats, "key_and_head_bytes", header->holdings.text_bytes);
    json_object_set_new(stats, "policy", json_string(inspect_policy_name(&segment->ranking)));
    json_object_set_new(stats, "distance",
                        share_of(ranking_distance(&segment->ranking), SHARE_WHOLE));
}

static json_t *seconds_of(uint64_t ticks)
{
    return json_real((double)ticks * TICK_MS / 1000);
}

static json_t *idle_ages_of(const struct survey *survey)
{
    json_t *bands = json_array();
    for (unsigned band = 0; band < IDLE_BANDS; band++) {
        uint64_t count = 0;
        for (unsigned depth = 0; depth < DEPTH_BANDS; depth++)
            count += survey->by_depth_and_idle[depth][band];
        json_array_append_new(bands, json_pack("{so so}", "from_seconds",
                                               seconds_of(idle_band_start(band)), "objects",
                                               share_of(count, survey->all.objects)));
    }
    return bands;
}

static json_t *cold_share_of(const struct survey *survey, struct amount cold)
{
    return json_pack("{so so}", "objects",
                     share_of(cold.objects, survey->cold_after ? survey->all.objects : 0), "bytes",
                     share_of(cold.bytes, survey->cold_after ? survey->all.bytes : 0));
}

static json_t *cold_pollution_of(const struct survey *survey)
{
    json_t *cold = cold_share_of(survey, survey_cold(survey));
    json_object_set_new(cold, "after_seconds",
                        survey->cold_after ? seconds_of(survey->cold_after) : json_null());
    json_object_set_new(cold, "cache_is_full", json_boolean(survey->is_full));
    for (unsigned class = 0; class < HIT_CLASSES; class ++)
        json_object_set_new(cold, hit_class_names[class],
                            cold_share_of(survey, survey->cold[class]));
    json_object_set_new(cold, "idle_ages", idle_ages_of(survey));
    return cold;
}

static json_t *what_if_of(const struct ranking *ranking)
{
    if (!shadows_have_estimates(ranking))
        return json_null();
    json_t *all = json_array();
    for (enum shadow_id id = SHADOW_TWIN; id < SHADOWS; id++) {
        struct what_if what_if = shadows_what_if(ranking, id);
        if (what_if_matters(&what_if, id))
            json_array_append_new(all, what_if_json(&what_if, id));
    }
    return all;
}

static json_t *refusals_of(const struct segment *segment)
{
    json_t *all = json_object();
    for (unsigned kind = 1; kind < UNCACHEABLE_REASONS_MAX; kind++) {
        const struct uncacheable_text *text = &segment->header->uncacheable_texts[kind];
        char *name = text_printable(text->name, strnlen(text->name, sizeof text->name), true);
        if (*name)
            put_count(all, name, traffic_uncacheable(segment, kind));
        free(name);
    }
    return all;
}

static json_t *latency_of(const struct segment *segment, enum latency_kind kind)
{
    struct latencies sum = traffic_latencies(segment, kind);
    json_t *latency = json_object();
    put_count(latency, "p50_us", latencies_percentile(&sum, 50));
    put_count(latency, "p90_us", latencies_percentile(&sum, 90));
    put_count(latency, "p99_us", latencies_percentile(&sum, 99));
    return latency;
}

static void put_measures(json_t *stats, const struct instance *instance)
{
    const struct segment *segment = &instance->segment;
    const struct header *header = segment->header;
    struct survey survey = survey_take(segment);
    json_object_update_new(stats, json_pack("{so so so so so s{so so}}", "linger",
                                            linger_json(&header->measures, true), "cold_pollution",
                                            cold_pollution_of(&survey), "hits_by_depth",
                                            hits_by_depth_json(&header->measures), "what_if",
                                            what_if_of(instance_last_ranking(instance)),
                                            "not_stored", refusals_of(segment), "latency", "hits",
                                            latency_of(segment, LATENCY_HIT), "others",
                                            latency_of(segment, LATENCY_OTHER)));
}

static json_t *disk_of(const struct segment *index)
{
    const struct disk_state *state = &index->header->disk;
    json_t *disk = json_pack("{sb ss?}", "loading", state->loading != 0, "failure",
                             state->failure ? strerror(state->failure) : NULL);
    json_object_set_new(disk, "policy", json_string(inspect_policy_name(&index->ranking)));
    json_object_set_new(disk, "distance",
                        json_share(ranking_distance(&index->ranking), SHARE_WHOLE));
    put_count(disk, "objects", stack_count(&index->ranking.stack));
    put_count(disk, "used_bytes", state->used);
    put_count(disk, "capacity_bytes", state->capacity);
    put_count(disk, "evictions", inspect_counter(index, COUNT_evictions));
    put_count(disk, "pinned", inspect_pinned(index));
    return disk;
}

static json_t *cluster_of(const struct segment *segment)
{
    static struct nodes nodes;
    uint64_t up = 0;
    nodes_read(&nodes, segment);
    if (nodes.count == 0)
        return json_null();
    for (uint32_t i = 0; i < nodes.count; i++)
        up += nodes.items[i].node.up;
    json_t *cluster = json_pack("{sb}", "connected", nodes.connected);
    put_count(cluster, "nodes", nodes.count);
    put_count(cluster, "nodes_up", up);
    put_count(cluster, "queue", segment_queue(segment));
    put_count(cluster, "metadata_bytes", nodes.metadata_bytes);
    put_count(cluster, "redis_commands", segment->header->cluster.redis_commands);
    put_count(cluster, "redis_bytes", segment->header->cluster.redis_bytes);
    return cluster;
}

static json_t *helpers_of(const struct segment *segment)
{
    /* The keys that scripts know the disk writer, the Redis agent and the lease manager by. */
    static const char *const names[ROLES - FIRST_HELPER_ROLE] = {"keeper", "envoy", "clerk"};
    json_t *helpers = json_object();
    for (const struct slot *slot = segment->slots;
         slot < segment->slots + segment_slots_used(segment); slot++) {
        uint32_t role = slot->role;
        int32_t pid = slot->pid;
        if (pid && role >= FIRST_HELPER_ROLE && role < ROLES)
            json_object_set_new(helpers, names[role - FIRST_HELPER_ROLE], json_integer(pid));
    }
    return helpers;
}

static void put_attention(json_t *stats, const struct instance *instance)
{
    struct warnings warnings;
    struct advice advice = advice_for(instance);
    json_t *sentences = json_array();
    warnings_read(&warnings, instance);
    for (size_t i = 0; i < warnings.count; i++)
        json_array_append_new(sentences, json_string(warnings.sentences[i]));
    json_object_set_new(stats, "warnings", sentences);
    json_object_set_new(stats, "advice",
                        advice.setting
                            ? json_pack("{ss sf ss}", "setting", advice.setting, "share_of_bytes",
                                        advice.share, "text", advice.sentence)
                            : json_null());
}

json_t *summary_of(const struct instance *instance)
{
    const struct segment *segment = &instance->segment;
    const struct daemon_state *daemon = &segment->header->daemon;
    char *io = text_printable(daemon->io, strnlen(daemon->io, sizeof daemon->io), true);
    json_t *stats = json_pack("{ss si ss}", "name", instance->name, "pid", daemon->pid, "io", io);
    free(io);
    put_count(stats, "uptime_seconds",
              ((uint64_t)clock_ms() - (uint64_t)daemon->started_ms) / 1000);
    put_traffic(stats, segment);
    put_store(stats, segment);
    put_measures(stats, instance);
    put_attention(stats, instance);
    https_add_json(stats, segment);
    json_object_set_new(stats, "registries", registries_json(segment));
    json_object_set_new(stats, "memory_what_if", what_if_of(&segment->ranking));
    json_object_set_new(stats, "disk", instance->has_disk ? disk_of(&instance->disk) : json_null());
    json_object_set_new(stats, "cluster", cluster_of(segment));
    json_object_set_new(stats, "consistency", consistency_json(segment));
    json_object_set_new(stats, "helpers", helpers_of(segment));
    json_object_set_new(stats, "workers", workers_of(segment, false));
    json_object_set_new(stats, "retiring_workers", workers_of(segment, true));
    return stats;
}
