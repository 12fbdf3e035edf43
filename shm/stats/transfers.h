/* The downloads and tunnels that a worker has under way. The worker rewrites its table twice a
 * second. Readers take no lock, so a string need not end in a NUL. */
#pragma once

#include <stdatomic.h>
#include <stdint.h>

enum {
    TRANSFERS_LISTED = 64,
    TRANSFER_TICK_MS = 500,
};

#define TOTAL_UNKNOWN UINT64_MAX

/*     id, as shown */
#define TRANSFER_SOURCES(X)                                                                        \
    X(WAITING, "waiting")                                                                          \
    X(ORIGIN, "origin")                                                                            \
    X(PEER, "peer")                                                                                \
    X(SHARED, "shared")                                                                            \
    X(MEMORY, "memory")                                                                            \
    X(DISK, "disk")                                                                                \
    X(TUNNEL, "tunnel")

enum transfer_source {
#define SOURCE_ID(id, name) FROM_##id,
    TRANSFER_SOURCES(SOURCE_ID)
#undef SOURCE_ID
    TRANSFER_SOURCE_KINDS,
};

struct transfer_row {
    int64_t began_ms; /* 0 once the transfer has ended */
    uint64_t hash;    /* of the cache key */
    uint64_t bytes;   /* sent to the client; a tunnel counts both directions */
    uint64_t uploaded_bytes, total, bytes_per_second;
    uint8_t client[16];
    uint8_t source;
    uint8_t has_client; /* 0 if the download continues only to fill the cache */
    char method[8];
    char url[246];
};

/* How many of the worker's clients read an object that another request is fetching. */
struct followed {
    uint64_t hash, followers;
};

/* Totals over all of the worker's transfers, including those that have no row. */
struct transfer_totals {
    uint64_t downloads, tunnels, bytes_per_second;
};

struct transfer_table {
    _Atomic uint32_t version; /* odd while the worker is writing the table */
    uint32_t row_count, followed_count;
    struct transfer_totals totals;
    struct transfer_row rows[TRANSFERS_LISTED]; /* the fastest */
    struct followed followed[TRANSFERS_LISTED];
};
