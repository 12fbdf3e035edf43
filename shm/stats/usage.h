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
    SAVINGS_DAYS = 366, /* for which savings are kept */
};

/* Where there is no room for a name, its counts go under this one. */
#define USAGE_OTHERS "(others)"

enum usage_kind {
    USAGE_HOST,
    USAGE_CLIENT,
    USAGE_REGISTRY,
    SAVINGS_KINDS,
    /* Bytes that could not be saved. */
    USAGE_TUNNELLED = SAVINGS_KINDS, /* by host */
    USAGE_TOO_LARGE,                 /* by the size band of the object, in decimal */
    USAGE_KINDS,
};

extern const char *const savings_kind_names[SAVINGS_KINDS];

enum usage_figure {
    USAGE_REQUESTS,
    USAGE_HITS,
    USAGE_BYTES,
    USAGE_SAVED_BYTES,
    USAGE_FIGURES,
};

extern const char *const usage_figure_names[USAGE_FIGURES];

struct usage {
    uint64_t figures[USAGE_FIGURES];
};

struct usage_row {
    _Atomic uint64_t counted[USAGE_FIGURES], taken[USAGE_FIGURES];
    uint8_t kind;
    char name[USAGE_NAME_SIZE];
};

struct usage_table {
    uint64_t hashes[USAGE_ROWS];
    struct usage_row rows[USAGE_ROWS + USAGE_KINDS]; /* the last are for USAGE_OTHERS */
};

/* For the worker. The hash is of the kind and the name. NULL if that has no row. */
static inline struct usage_row *usage_find(struct usage_table *table, uint64_t hash)
{
    size_t first = (size_t)(hash % (USAGE_ROWS / USAGE_WAYS)) * USAGE_WAYS;
    for (size_t i = first; i < first + USAGE_WAYS; i++)
        if (table->hashes[i] == hash)
            return &table->rows[i];
    return NULL;
}

/* Gives the name a row, or else returns that of USAGE_OTHERS. */
struct usage_row *usage_place(struct usage_table *table, uint64_t hash, enum usage_kind kind,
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

/* For the master: should it take the counts now, lest names find no room? */
bool usage_is_crowded(const struct usage_table *table);

/* Passes on what has been counted since the last call. A name is one word of printable ASCII. */
typedef void usage_taker(enum usage_kind kind, const char *name, const struct usage *usage);
void usage_take(struct usage_table *table, usage_taker *taker);
