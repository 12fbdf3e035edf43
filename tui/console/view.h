/* A copy of the segment's figures as of the last refresh, so that a paused display holds still. */
#pragma once

#include "tui/advice.h"
#include "tui/console/draw.h"
#include "tui/https.h"
#include "tui/instance.h"
#include "tui/registries.h"
#include "tui/transfers.h"

struct view {
    int64_t taken_ms, started_ms;
    char io[16];
    uint64_t counters[COUNTERS];
    uint64_t uncacheable_counts[UNCACHEABLE_REASONS_MAX];
    struct uncacheable_text uncacheable_texts[UNCACHEABLE_REASONS_MAX];
    uint32_t objects, distance;
    struct tuning tuning;
    const char *policy;
    bool has_distance;
    uint64_t used_bytes, capacity_bytes;
    struct measures measures;
    struct survey survey;
    struct timeline timeline;
    struct top_list hosts, clients;
    struct https https;
    struct registries registries;
    struct warnings warnings;
    struct advice advice;
    struct transfer_totals transfers;
    bool clustered, leasing;
    bool can_tell;
    struct what_if what_if[SHADOWS];
    struct disk_view {
        uint64_t capacity, used; /* the first is 0 if there is no disk */
        uint32_t objects;
        int failure;
        bool loading;
        const char *policy;
        uint32_t distance;
    } disk;
};

void view_take(struct view *view, const struct instance *instance);

/* A figure for the time from `older` to `newer`; negative if there is none. */
typedef double metric(const struct snapshot *older, const struct snapshot *newer);

metric metric_hit_ratio, metric_byte_hit_ratio, metric_requests, metric_saved_bytes,
    metric_lost_bytes, metric_moved_bytes;
double metric_rate(uint64_t amount, const struct snapshot *older, const struct snapshot *newer);

struct points view_points(const struct view *view, enum pace pace, metric *measure);

/* Over the last few seconds. */
double view_now(const struct view *view, metric *measure);

/* Since the server started. */
double view_overall(const struct view *view, metric *measure);
