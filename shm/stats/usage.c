/* Assigns rows of a usage table in the worker, and collects their counts in the master. */
#include "shm/stats/usage.h"

#include <stdio.h>
#include <string.h>

#include "shm/base/assertion.h"
#include "shm/text/words.h"

const char *const savings_kind_names[SAVINGS_KINDS] = {"host", "client", "registry"};
const char *const usage_figure_names[USAGE_FIGURES] = {"requests", "hits", "bytes", "fetched_bytes",
                                                       "undelivered_bytes"};

static bool is_collected(const struct usage_row *row)
{
    for (enum usage_figure figure = 0; figure < USAGE_FIGURES; figure++)
        if (row->counted[figure] != row->taken[figure])
            return false;
    return true;
}

struct usage_row *usage_assign_row(struct usage_table *table, uint64_t hash, enum usage_kind kind,
                                   const char *name)
{
    /* The search starts at a different row each time, or two busy names might keep taking one row
     * from each other. */
    static size_t turn;
    ASSERT(kind < USAGE_KINDS);
    size_t first = (size_t)(hash % (USAGE_ROWS / USAGE_WAYS)) * USAGE_WAYS;
    for (size_t tries = 0; tries < USAGE_WAYS; tries++) {
        size_t i = first + turn++ % USAGE_WAYS;
        struct usage_row *row = &table->rows[i];
        if (!is_collected(row))
            continue;
        table->hashes[i] = 0;
        row->kind = (uint8_t)kind;
        snprintf(row->name, sizeof row->name, "%s", name);
        atomic_signal_fence(memory_order_seq_cst);
        table->hashes[i] = hash;
        return row;
    }
    return &table->rows[USAGE_ROWS + kind];
}

bool usage_is_crowded(const struct usage_table *table)
{
    size_t waiting = 0;
    for (size_t i = 0; i < USAGE_ROWS; i++)
        waiting += !is_collected(&table->rows[i]);
    return waiting > USAGE_ROWS / 8;
}

void usage_collect(struct usage_table *table, usage_collector *collector)
{
    for (size_t i = 0; i < USAGE_ROWS + USAGE_KINDS; i++) {
        struct usage_row *row = &table->rows[i];
        if (is_collected(row))
            continue;
        struct usage usage;
        char name[USAGE_NAME_SIZE] = "";
        size_t kind = i < USAGE_ROWS ? row->kind : i - USAGE_ROWS;
        if (i < USAGE_ROWS)
            text_keep_ascii(memcpy(name, row->name, sizeof name), sizeof name);
        for (char *space = name; (space = strchr(space, ' '));)
            *space = '?';
        /* Every figure is read before any is marked as taken, since the worker may reuse the row as
         * soon as all of them match. */
        for (enum usage_figure figure = 0; figure < USAGE_FIGURES; figure++)
            usage.figures[figure] = row->counted[figure] - row->taken[figure];
        for (enum usage_figure figure = 0; figure < USAGE_FIGURES; figure++)
            row->taken[figure] += usage.figures[figure];
        if (kind < USAGE_KINDS)
            collector((enum usage_kind)kind, *name ? name : USAGE_OTHERS, &usage);
    }
}
