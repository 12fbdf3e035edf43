/* Savings by hour and name, in private memory. Rows are added in any order, and merged later. */
#pragma once

#include "shm/stats/usage.h"

enum {
    HOURS_A_DAY = 24,
    NAMES_AN_HOUR = 100, /* of each kind */
};

struct savings_row {
    uint32_t hour; /* since 1970 */
    enum usage_kind kind;
    struct usage usage;
    char name[USAGE_NAME_SIZE];
};

/* Zeroed, it is empty. */
struct savings_table {
    struct savings_row *rows;
    size_t count, capacity;
};

void savings_table_add(struct savings_table *table, const struct savings_row *row);

/* Leaves one row for each hour, kind and name, in that order. */
void savings_table_merge(struct savings_table *table);

/* Merges, and adds all but the busiest NAMES_AN_HOUR of each hour and kind up as USAGE_OTHERS. */
void savings_table_trim(struct savings_table *table);

void savings_table_drop_first(struct savings_table *table, size_t count);
void savings_table_free(struct savings_table *table);
