/* Savings by hour and name, in private memory. Rows are added in any order, and merged later. */
#pragma once

#include "shm/stats/usage.h"

enum {
    HOURS_A_DAY = 24,
    NAMES_AN_HOUR = 100, /* how many names of each kind a trimmed table keeps for an hour */
};

struct savings_row {
    uint32_t hour; /* since 1970 */
    enum usage_kind kind;
    struct usage usage;
    char name[USAGE_NAME_SIZE];
};

/* A zeroed table is empty. */
struct savings_table {
    struct savings_row *rows;
    size_t count, capacity;
};

/* Adds a copy of `row`. A full table is merged first, so rows may move. */
void savings_table_add(struct savings_table *table, const struct savings_row *row);

/* Adds up the rows that have the same hour, kind and name, and sorts them by those three. */
void savings_table_merge(struct savings_table *table);

/* Merges the table. For each hour and kind, keeps the NAMES_AN_HOUR busiest names, and adds up the
 * rest under USAGE_OTHERS. */
void savings_table_trim(struct savings_table *table);

void savings_table_drop_first(struct savings_table *table, size_t count);
void savings_table_free(struct savings_table *table);
