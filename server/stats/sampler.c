/* Samples the workers' counters and recent requests, for the console. */
#include "server/stats/sampler.h"

#include <stdio.h>

#include "server/http/storable.h"
#include "server/instance/state.h"
#include "shm/base/clock.h"
#include "shm/watch/inspect.h"
#include "shm/watch/stack_survey.h"

enum {
    TAIL_MS = 200,
    LATENCY_WINDOW = 10, /* the percentiles cover this many snapshots, one a second */
    /* The record of gaps between uses of an object fades once in a period that is this many times
     * the idle time after which an object counts as cold. */
    FADE_AFTER_COLD_AGES = 4,
    FADE_LEAST_MS = 10 * 1000,
    GAPS_WORTH_KEEPING = 2000,
};

/* The top lists are multiplied by this each second, which gives a half-life of five minutes. */
#define TOP_LIST_FADE 0.9977

static_assert((int)UNCACHEABLE_REASONS <= (int)UNCACHEABLE_REASONS_MAX,
              "the segment must have a place for each");

void sampler_open(void)
{
    for (enum uncacheable_reason reason = CACHEABLE + 1; reason < UNCACHEABLE_REASONS; reason++) {
        struct uncacheable_text *text = &master.segment.header->uncacheable_texts[reason];
        snprintf(text->name, sizeof text->name, "%s", uncacheable_name(reason));
        snprintf(text->explanation, sizeof text->explanation, "%s",
                 uncacheable_explanation(reason));
    }
}

/* Adds a worker's newest requests to the top lists of hosts and clients. `seen` is how many
 * requests the worker had recorded at the last call. Only the latest requests of a busy worker can
 * still be read, so each is weighted to stand for those that were missed. */
static void count_tail(const struct traffic *traffic, uint64_t *seen)
{
    struct header *header = master.segment.header;
    uint64_t passed = traffic->passed;
    uint64_t fresh = passed - *seen;
    uint64_t taken = fresh < TAIL_LENGTH / 2 ? fresh : TAIL_LENGTH / 2;
    *seen = passed;
    for (uint64_t number = passed - taken; number < passed; number++) {
        struct logged_request logged_request;
        char name[64];
        if (!traffic_read(traffic, number, &logged_request) || logged_request.url_length == 0)
            continue;
        logged_host(&logged_request, name);
        top_list_add(&header->hosts, name, &logged_request, (double)fresh / (double)taken);
        client_text(logged_request.client, name);
        top_list_add(&header->clients, name, &logged_request, (double)fresh / (double)taken);
    }
}

static void read_recent_latency(struct snapshot *snapshot)
{
    static struct latencies earlier[LATENCY_WINDOW];
    static size_t oldest;
    struct latencies total = traffic_latencies(&master.segment, LATENCY_HIT);
    struct latencies others = traffic_latencies(&master.segment, LATENCY_OTHER);
    struct latencies recent = {0};
    for (unsigned band = 0; band < LATENCY_BANDS; band++) {
        total.bands[band] += others.bands[band];
        recent.bands[band] = total.bands[band] - earlier[oldest].bands[band];
    }
    earlier[oldest] = total;
    oldest = (oldest + 1) % LATENCY_WINDOW;
    static const unsigned percents[] = {50, 90, 99};
    for (size_t i = 0; i < sizeof percents / sizeof *percents; i++)
        snapshot->latency_us[i] = (uint32_t)latencies_percentile(&recent, percents[i]);
}

/* Takes a snapshot of the counters, and appends it to each series of the timeline that is due
 * one. */
static void extend_timeline(int64_t now_ms)
{
    const struct segment *segment = &master.segment;
    const struct survey *survey = &segment->header->survey;
    struct snapshot snapshot = {
        .at_ms = now_ms,
        .requests = inspect_counter(segment, COUNT_requests),
        .hits = inspect_counter(segment, COUNT_hits),
        .misses = inspect_counter(segment, COUNT_misses),
        .delivered_bytes = inspect_counter(segment, COUNT_delivered_bytes),
        /* This is the saving without the bytes that wait for their client. With those, a download
         * that runs ahead of its client would be graphed as a loss and then as a hit. */
        .saved_bytes = net_saving(inspect_counter(segment, COUNT_hit_bytes),
                                  inspect_counter(segment, COUNT_undelivered_bytes)),
        .tunnel_bytes = inspect_counter(segment, COUNT_tunnel_bytes),
    };
    for (unsigned class = 0; class < HIT_CLASSES && survey->all.bytes > 0; class ++)
        snapshot.cold_bytes[class] = (float)survey->cold[class].bytes / (float)survey->all.bytes;
    read_recent_latency(&snapshot);
    for (enum pace pace = 0; pace < PACES; pace++) {
        struct series *series = &segment->header->timeline.series[pace];
        const struct snapshot *last = series_back(series, 0);
        if (pace == PACE_SECOND || !last || now_ms - last->at_ms >= pace_ms(pace)) {
            series->snapshots[series->count % TIMELINE_LENGTH] = snapshot;
            series->count++;
        }
    }
}

/* Lowers the weight of old gaps between uses, so that the idle time that counts as cold follows the
 * current traffic. */
static void fade_gaps(int64_t now_ms)
{
    static int64_t faded_ms;
    struct header *header = master.segment.header;
    int64_t period_ms = (int64_t)header->survey.cold_after * TICK_MS * FADE_AFTER_COLD_AGES;
    if (now_ms - faded_ms < period_ms + FADE_LEAST_MS ||
        header->measures.gap_count < GAPS_WORTH_KEEPING)
        return;
    faded_ms = now_ms;
    store_lock(&proxy.store);
    measures_fade(&header->measures);
    store_unlock(&proxy.store);
}

void sampler_poll(void)
{
    static int64_t next_tail_ms;
    static int64_t next_second_ms;
    static uint64_t seen[SLOTS_MAX];
    struct header *header = master.segment.header;
    int64_t now_ms = clock_ms();
    if (now_ms >= next_tail_ms) {
        next_tail_ms = now_ms + TAIL_MS;
        for (uint32_t slot = 0; slot < segment_slots_used(&master.segment); slot++)
            count_tail(&master.segment.slots[slot].traffic, &seen[slot]);
    }
    if (now_ms < next_second_ms)
        return;
    next_second_ms = now_ms - now_ms % 1000 + 1000;
    header->survey = survey_take(&master.segment);
    extend_timeline(now_ms);
    fade_gaps(now_ms);
    top_list_fade(&header->hosts, TOP_LIST_FADE);
    top_list_fade(&header->clients, TOP_LIST_FADE);
}
