/* Writes /metrics from the segment, which it reads without a lock. */
#include "server/log/metrics.h"

#include <inttypes.h>

#include "server/http/storable.h"
#include "server/request/context.h"
#include "shm/watch/inspect.h"

static void describe(struct buffer *out, const char *name, const char *type, const char *help)
{
    buffer_printf(out, "# HELP cachectl_%s %s\n# TYPE cachectl_%s %s\n", name, help, name, type);
}

static void write_one(struct buffer *out, const char *name, const char *type, const char *help,
                      double value)
{
    describe(out, name, type, help);
    buffer_printf(out, "cachectl_%s %.15g\n", name, value);
}

static void write_counters(struct buffer *out)
{
    static const struct {
        const char *name, *help;
    } texts[COUNTERS] = {
#define COUNTER(id, text) {.name = #id "_total", .help = (text)},
#include "shm/stats/counters.def"
#undef COUNTER
    };
    for (enum counter counter = 0; counter < COUNTERS; counter++)
        write_one(out, texts[counter].name, "counter", texts[counter].help,
                  (double)inspect_counter(proxy.segment, counter));
    describe(out, "not_stored_total", "counter", "Replies that were not stored, by reason.");
    for (enum uncacheable_reason reason = CACHEABLE + 1; reason < UNCACHEABLE_REASONS; reason++)
        buffer_printf(out, "cachectl_not_stored_total{reason=\"%s\"} %" PRIu64 "\n",
                      uncacheable_name(reason), traffic_uncacheable(proxy.segment, reason));
}

static void write_gauges(struct buffer *out)
{
    const struct segment *segment = proxy.segment;
    const struct survey *survey = &segment->header->survey;
    double connections = 0;
    for (uint32_t slot = 0; slot < segment_slots_used(segment); slot++)
        connections += segment->slots[slot].pid ? segment->slots[slot].open_connections : 0;
    write_one(out, "open_connections", "gauge", "Connections from clients.", connections);
    write_one(out, "objects", "gauge", "Objects in the stack.",
              stack_count(&segment->ranking.stack));
    write_one(out, "capacity_bytes", "gauge", "Room for objects.",
              (double)segment->pool.granules * GRANULE);
    write_one(out, "used_bytes", "gauge", "Room in use.",
              (double)(segment->pool.granules - segment->pool.state->free_granules) * GRANULE);
    write_one(out, "distance_ratio", "gauge", "How far above the bottom new objects enter.",
              (double)ranking_distance(&segment->ranking) / SHARE_WHOLE);
    if (live_settings()->authority_ends_at)
        write_one(out, "authority_expiry_timestamp_seconds", "gauge",
                  "When the inspecting authority expires.",
                  (double)live_settings()->authority_ends_at);
    write_one(out, "cold_ratio", "gauge", "The share of stored bytes that is cold.",
              survey->all.bytes ? (double)survey_cold(survey).bytes / (double)survey->all.bytes
                                : 0);
}

/* These are gauges, since a saving falls whenever more is fetched than delivered. */
static void write_savings(struct buffer *out)
{
    uint64_t delivered = inspect_counter(proxy.segment, COUNT_delivered_bytes);
    double saved =
        (double)net_saving(delivered, inspect_counter(proxy.segment, COUNT_fetched_bytes));
    write_one(out, "saved_bytes", "gauge",
              "Bytes delivered less bytes fetched; negative for a net loss.", saved);
    write_one(out, "byte_hit_ratio", "gauge", "The saved bytes as a share of those delivered.",
              delivered ? saved / (double)delivered : 0);
}

/* Writes a bucket for every second latency band. Buckets are cumulative, so the bands that are not
 * shown still count. */
static void write_histogram(struct buffer *out, enum latency_kind kind, const char *outcome)
{
    enum {
        FIRST_SHOWN = 7, /* the band that ends at 16 microseconds */
        LAST_SHOWN = 51, /* the band that ends at 67 seconds */
    };
    static const char name[] = "cachectl_request_duration_seconds";
    struct latencies latencies = traffic_latencies(proxy.segment, kind);
    uint64_t count = 0;
    for (unsigned band = 0; band < LATENCY_BANDS; band++) {
        count += latencies.bands[band];
        if (band % 2 && band >= FIRST_SHOWN && band <= LAST_SHOWN)
            buffer_printf(out, "%s_bucket{outcome=\"%s\",le=\"%.6f\"} %" PRIu64 "\n", name, outcome,
                          (double)latency_band_end(band) / 1e6, count);
    }
    buffer_printf(out, "%s_bucket{outcome=\"%s\",le=\"+Inf\"} %" PRIu64 "\n", name, outcome, count);
    buffer_printf(out, "%s_sum{outcome=\"%s\"} %.6f\n", name, outcome,
                  (double)latencies.total_us / 1e6);
    buffer_printf(out, "%s_count{outcome=\"%s\"} %" PRIu64 "\n", name, outcome, count);
}

void metrics_write(struct buffer *out)
{
    write_counters(out);
    write_gauges(out);
    write_savings(out);
    describe(out, "request_duration_seconds", "histogram",
             "From a request's head to the last byte of its reply.");
    write_histogram(out, LATENCY_HIT, "hit");
    write_histogram(out, LATENCY_OTHER, "other");
}
