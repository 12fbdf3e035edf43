/* Reads a list of hosts that is a table with a row of titles, such as a CSV file. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

/* Columns are numbered from 1, and 0 means that there is no such column. The struct is zeroed until
 * titles have been read. */
struct list_table {
    char separator;
    size_t columns;
    size_t host, range_end, action, enabled;
    bool is_titled_in_comment;
    size_t open_column; /* the column of a quoted cell that continues on the next line */
};

enum row_action {
    ROW_UNSTATED,
    ROW_ALLOW,
    ROW_BLOCK,
};

struct list_row {
    char *host, *range_end; /* "" where there is none */
    bool is_empty, is_disabled;
    enum row_action action;
};

/* Takes `line` as the row of titles. Returns false, and changes nothing, unless the line has a
 * title such as "domain". */
bool list_table_read_titles(struct list_table *table, const char *line, bool is_comment);

/* Is `line` a row of the table? Lists get concatenated, so lines of any format may follow one. */
bool list_table_has_row(const struct list_table *table, const char *line);

struct list_row list_table_read_row(struct list_table *table, char *line);
