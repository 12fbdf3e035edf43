/* Snapshots of the recent past, so that a console's graphs are full as soon as it attaches. */
#pragma once

#include <stdatomic.h>
#include <stdint.h>

#include "shm/policy/measures.h"

enum {
    TIMELINE_LENGTH = 256
};

/* The interval between the snapshots of a series. */
enum pace {
    PACE_SECOND,
    PACE_MINUTE,
    PACE_TEN_MINUTES,
    PACES
};

/* The counters are totals since the server started; the other figures are as of `at_ms`. */
struct snapshot {
    int64_t at_ms;
    uint64_t requests, hits, misses, delivered_bytes, tunnel_bytes;
    int64_t saved_bytes;
    float cold_bytes[HIT_CLASSES]; /* as shares of all stored bytes */
    uint32_t latency_us[3];        /* the 50th, 90th and 99th percentiles of the last seconds */
};

struct series {
    _Atomic uint64_t count;
    struct snapshot snapshots[TIMELINE_LENGTH];
};

struct timeline {
    struct series series[PACES];
};

static inline int64_t pace_ms(enum pace pace)
{
    return pace == PACE_SECOND ? 1000 : pace == PACE_MINUTE ? 60 * 1000 : 600 * 1000;
}

/* Returns the snapshot `ago` steps before the latest, or NULL. The oldest is never returned, since
 * the master overwrites it next. */
static inline const struct snapshot *series_back(const struct series *series, uint64_t ago)
{
    uint64_t count = series->count;
    return ago < count && ago < TIMELINE_LENGTH - 1
               ? &series->snapshots[(count - 1 - ago) % TIMELINE_LENGTH]
               : NULL;
}
