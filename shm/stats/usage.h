/*
 * How a worker hands its counts by host, client and registry to the master. Neither waits for the
 * other: the worker only raises `counted`, the master only raises `taken` to match, and a row gets
 * another name only while the two are equal.
 */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum {
    USAGE_ROWS = 256,
    USAGE_WAYS = 8,
    USAGE_NAME_SIZE = 95,
    SAVINGS_DAYS = 366, /* how long savings are kept */
};

/* The counts of a name that finds no free row go under this name. */
#define USAGE_OTHERS "(others)"

enum usage_kind {
    USAGE_HOST,
    USAGE_CLIENT,
    USAGE_REGISTRY,
    SAVINGS_KINDS,
    /* Bytes that could not be saved. */
    USAGE_TUNNELLED = SAVINGS_KINDS, /* by host */
    USAGE_TOO_LARGE,                 /* by the size band of the object, in decimal */
    USAGE_ABANDONED, /* fetched after the client had left; there is one row, with no name */
    USAGE_KINDS,
};

extern const char *const savings_kind_names[SAVINGS_KINDS];

enum usage_figure {
    USAGE_REQUESTS,
    USAGE_HITS,
    USAGE_BYTES, /* delivered to clients */
    USAGE_FETCHED_BYTES,
    USAGE_UNDELIVERED_BYTES, /* fetched, and not taken by the client that asked */
    USAGE_FIGURES,
};

extern const char *const usage_figure_names[USAGE_FIGURES];

struct usage {
    uint64_t figures[USAGE_FIGURES];
};

/* The one definition of a saving. It is negative for a net loss. */
static inline int64_t net_saving(uint64_t delivered, uint64_t fetched)
{
    return (int64_t)(delivered & INT64_MAX) - (int64_t)(fetched & INT64_MAX);
}

static inline int64_t usage_saved_bytes(const struct usage *usage)
{
    return net_saving(usage->figures[USAGE_BYTES], usage->figures[USAGE_FETCHED_BYTES]);
}

static inline bool usage_is_empty(const struct usage *usage)
{
    uint64_t any = 0;
    for (enum usage_figure figure = 0; figure < USAGE_FIGURES; figure++)
        any |= usage->figures[figure];
    return any == 0;
}

struct usage_row {
    _Atomic uint64_t counted[USAGE_FIGURES], taken[USAGE_FIGURES];
    uint8_t kind;
    char name[USAGE_NAME_SIZE];
};

struct usage_table {
    uint64_t hashes[USAGE_ROWS];
    struct usage_row rows[USAGE_ROWS + USAGE_KINDS]; /* the last rows are for USAGE_OTHERS */
};

/* For the worker: returns the row with `hash`, which covers the kind and the name, or NULL. */
static inline struct usage_row *usage_find(struct usage_table *table, uint64_t hash)
{
    size_t first = (size_t)(hash % (USAGE_ROWS / USAGE_WAYS)) * USAGE_WAYS;
    for (size_t i = first; i < first + USAGE_WAYS; i++)
        if (table->hashes[i] == hash)
            return &table->rows[i];
    return NULL;
}

/* For the worker: gives the name a row that the master has collected. If there is none, returns the
 * row of USAGE_OTHERS. */
struct usage_row *usage_assign_row(struct usage_table *table, uint64_t hash, enum usage_kind kind,
                                   const char *name);

static inline void usage_row_add(struct usage_row *row, const struct usage *usage)
{
    for (enum usage_figure figure = 0; figure < USAGE_FIGURES; figure++)
        atomic_store_explicit(&row->counted[figure],
                              atomic_load_explicit(&row->counted[figure], memory_order_relaxed) +
                                  usage->figures[figure],
                              memory_order_release);
}

static inline void usage_add(struct usage *sum, const struct usage *more)
{
    for (enum usage_figure figure = 0; figure < USAGE_FIGURES; figure++)
        sum->figures[figure] += more->figures[figure];
}

/* For the master: returns true if it should collect the counts now, before names find no free
 * row. */
bool usage_is_crowded(const struct usage_table *table);

/* For the master: passes each row's counts since the last collection to the callback. A name is one
 * word of printable ASCII. */
typedef void usage_collector(enum usage_kind kind, const char *name, const struct usage *usage);
void usage_collect(struct usage_table *table, usage_collector *collector);
