/* What each worker records of its requests for the console: the latest few, and totals. */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>

enum {
    TAIL_LENGTH = 128,
    LATENCY_BANDS = 64, /* two to each doubling of microseconds */
    UNCACHEABLE_REASONS_MAX = 24,
    TOP_LIST_LENGTH = 64,
};

/*     id, as shown */
#define VERDICTS(X)                                                                                \
    X(HIT, "hit")                                                                                  \
    X(SHARED, "shared")                                                                            \
    X(STALE, "stale")                                                                              \
    X(RENEWED, "renewed")                                                                          \
    X(STORED, "stored")                                                                            \
    X(PASSED, "passed")                                                                            \
    X(TUNNEL, "tunnel")                                                                            \
    X(LOCAL, "local")                                                                              \
    X(DENIED, "denied")                                                                            \
    X(ERROR, "error")

/* How a request was answered. Those up to VERDICT_STALE count as hits. */
enum verdict {
#define VERDICT_ID(id, name) VERDICT_##id,
    VERDICTS(VERDICT_ID)
#undef VERDICT_ID
    VERDICT_KINDS,
};

/* One finished request. Its strings need not end in a NUL. */
struct logged_request {
    int64_t ended_ms;
    uint64_t bytes;
    uint8_t client[16];
    uint32_t elapsed_us;
    uint16_t status;
    uint8_t verdict;
    uint8_t uncacheable_reason; /* an index into the header's table of struct uncacheable_text */
    char method[8];
    uint8_t is_http2;
    uint8_t url_length;
    char url[182];
    char error[24];
};

enum latency_kind {
    LATENCY_HIT,
    LATENCY_OTHER,
    LATENCY_KINDS
};

struct latencies {
    uint64_t bands[LATENCY_BANDS];
    uint64_t total_us;
};

struct traffic {
    _Atomic uint64_t passed; /* how many requests have ever been added to `tail` */
    uint64_t uncacheable_counts[UNCACHEABLE_REASONS_MAX];
    struct latencies latencies[LATENCY_KINDS];
    struct logged_request tail[TAIL_LENGTH];
};

/* The words for one uncacheable reason. The master copies them into the segment, since cachectl
 * does not link the HTTP code that defines them. */
struct uncacheable_text {
    char name[24];
    char explanation[104];
};

/* The busiest hosts or clients of late, by the Space-Saving algorithm (Metwally et al., 2005). */
struct top_entry {
    char name[64];
    double requests, bytes, hits;
    double max_error; /* requests that the name may have had before it entered the list */
};

struct top_list {
    struct top_entry places[TOP_LIST_LENGTH];
};

/* Returns the place for the worker's next request. Fill it in, then call traffic_commit(). */
static inline struct logged_request *traffic_next(struct traffic *traffic)
{
    /* In one expression, GCC 14 takes the result for a pointer into `passed`, and warns. */
    struct logged_request *tail = traffic->tail;
    return tail + atomic_load_explicit(&traffic->passed, memory_order_relaxed) % TAIL_LENGTH;
}

static inline void traffic_commit(struct traffic *traffic)
{
    uint64_t passed = atomic_load_explicit(&traffic->passed, memory_order_relaxed);
    atomic_store_explicit(&traffic->passed, passed + 1, memory_order_release);
}

static inline void latencies_add(struct latencies *latencies, uint32_t microseconds)
{
    unsigned doublings = 30 - (unsigned)__builtin_clz(microseconds | 2);
    latencies->bands[2 * doublings + (microseconds >> doublings)]++;
    latencies->total_us += microseconds;
}

/* Copies request `number`, counted from 0. Returns false if the worker has overwritten it. */
bool traffic_read(const struct traffic *traffic, uint64_t number,
                  struct logged_request *logged_request);

const char *verdict_name(unsigned verdict);

/* These write a client's address, and a request's host, as C strings. */
void client_text(const uint8_t client[static 16], char text[static 64]);
void logged_host(const struct logged_request *logged_request, char text[static 64]);

/* Returns the least latency that is above `band`, in microseconds. */
uint64_t latency_band_end(unsigned band);

/* Returns microseconds, to within about a fifth; 0 if no latency has been recorded. */
uint64_t latencies_percentile(const struct latencies *latencies, unsigned percent);

/* Counts a sampled request as `weight` requests for `name`. A new name replaces the least busy
 * one. */
void top_list_add(struct top_list *top_list, const char *name,
                  const struct logged_request *logged_request, double weight);
void top_list_fade(struct top_list *top_list, double factor);
