/* A list of hosts in the form of a table with a row of titles, as CSV is. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

/* Columns count from 1, and 0 is none. All is zero until titles have been read. */
struct list_table {
    char separator;
    size_t columns;
    size_t host, range_end, action, enabled;
    bool is_titled_in_comment;
    size_t open_column; /* of a quoted cell that goes on in the next line */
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

/* Returns false, and changes nothing, unless `line` has a title such as "domain". */
bool list_table_read_titles(struct list_table *table, const char *line, bool is_comment);

/* Lists get joined, so a table may be followed by lines of any other form. */
bool list_table_has_row(const struct list_table *table, const char *line);

struct list_row list_table_read_row(struct list_table *table, char *line);
