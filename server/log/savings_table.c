/* A growing array of savings rows, which is merged by sorting it. */
#include "server/log/savings_table.h"

#include <string.h>

#include "server/io/memory.h"

#define ORDER(a, b) (((a) > (b)) - ((a) < (b)))

/* A group is the rows of one hour and kind. */
static int compare_groups(const struct savings_row *a, const struct savings_row *b)
{
    return a->hour != b->hour ? ORDER(a->hour, b->hour) : ORDER(a->kind, b->kind);
}

static int compare_names(const void *left, const void *right)
{
    const struct savings_row *a = left;
    const struct savings_row *b = right;
    return compare_groups(a, b) ? compare_groups(a, b) : strcmp(a->name, b->name);
}

/* A name that has only cost bytes is as worth keeping as one that has been sent as many. */
static uint64_t busy_bytes(const struct savings_row *row)
{
    uint64_t delivered = row->usage.figures[USAGE_BYTES];
    uint64_t fetched = row->usage.figures[USAGE_FETCHED_BYTES];
    return delivered > fetched ? delivered : fetched;
}

/* Within a group, orders rows by bytes and then by requests, both descending. */
static int compare_busiest_first(const void *left, const void *right)
{
    const struct savings_row *a = left;
    const struct savings_row *b = right;
    if (compare_groups(a, b))
        return compare_groups(a, b);
    return busy_bytes(a) != busy_bytes(b)
               ? ORDER(busy_bytes(b), busy_bytes(a))
               : ORDER(b->usage.figures[USAGE_REQUESTS], a->usage.figures[USAGE_REQUESTS]);
}

void savings_table_merge(struct savings_table *table)
{
    if (table->count == 0)
        return;
    qsort(table->rows, table->count, sizeof *table->rows, compare_names);
    struct savings_row *last = table->rows;
    for (const struct savings_row *row = last + 1; row < table->rows + table->count; row++)
        if (compare_names(last, row) == 0)
            usage_add(&last->usage, &row->usage);
        else
            *++last = *row;
    table->count = (size_t)(last - table->rows) + 1;
}

void savings_table_add(struct savings_table *table, const struct savings_row *row)
{
    if (table->count == table->capacity) {
        savings_table_merge(table);
        table->capacity = 2 * table->count + 1024;
        table->rows = must_resize(table->rows, table->capacity * sizeof *table->rows);
    }
    ASSERT(table->count < table->capacity);
    table->rows[table->count++] = *row;
}

void savings_table_trim(struct savings_table *table)
{
    savings_table_merge(table);
    if (table->count <= NAMES_AN_HOUR)
        return;
    qsort(table->rows, table->count, sizeof *table->rows, compare_busiest_first);
    size_t named = 0;
    for (struct savings_row *row = table->rows; row < table->rows + table->count; row++) {
        named = row > table->rows && compare_groups(row - 1, row) == 0 ? named : 0;
        if (strcmp(row->name, USAGE_OTHERS) != 0 && ++named > NAMES_AN_HOUR)
            memcpy(row->name, USAGE_OTHERS, sizeof USAGE_OTHERS);
    }
    savings_table_merge(table);
}

void savings_table_drop_first(struct savings_table *table, size_t count)
{
    ASSERT(count <= table->count);
    table->count -= count;
    if (count > 0)
        memmove(table->rows, table->rows + count, table->count * sizeof *table->rows);
}

void savings_table_free(struct savings_table *table)
{
    free(table->rows);
    *table = (struct savings_table){0};
}
