/* Finds a table's separator and columns from its titles, and splits its rows. */
#include "server/config/list_table.h"

#include <stdio.h>
#include <string.h>

#include "server/config/list_words.h"
#include "shm/base/array.h"
#include "shm/text/words.h"

enum {
    CELLS_MAX = 128,
    COPY_SIZE = 4096,
};

struct cells {
    char *items[CELLS_MAX];
    size_t count;
};

static char *cell_at(const struct cells *cells, size_t column)
{
    static char none[1];
    bool is_there = column > 0 && column <= cells->count && cells->items[column - 1];
    return is_there ? cells->items[column - 1] : none;
}

/* Within a quoted cell, a doubled quote is a literal one. */
static char *closing_quote(char *text)
{
    while ((text = strchr(text, '"')) && text[1] == '"')
        text += 2;
    return text;
}

/* Appends the cells of `line` to `cells`. Returns false if the last cell's quote is not closed. */
static bool split(char *line, char separator, struct cells *cells)
{
    while (line && cells->count < CELLS_MAX) {
        char *start = line + strspn(line, " ");
        if (*start == '"' && !closing_quote(start + 1))
            return false;
        char *cell = text_next_cell(&line, (char[]){separator, '\0'});
        if (*cell || separator != ' ')
            ARRAY_APPEND(cells->items, cells->count) = cell;
    }
    return true;
}

static char commonest_separator(const char *line)
{
    char best = ' ';
    size_t most = 0;
    for (const char *separator = "\t;,|"; *separator; separator++) {
        size_t count = 0;
        for (const char *at = line; (at = strchr(at, *separator)); at++)
            count++;
        if (count > most) {
            most = count;
            best = *separator;
        }
    }
    return best;
}

static size_t column_titled(const struct cells *cells, const char *titles)
{
    for (size_t i = 0; i < cells->count; i++)
        if (word_is_among(cells->items[i], titles))
            return i + 1;
    return 0;
}

static size_t host_column(const struct cells *cells)
{
    static const char *const best_first[] = {
        " domain domains domain_name host hosts hostname host_name fqdn ",
        " url urls site sites website websites indicator ioc ioc_value ",
        " ip ip_address address network cidr "};
    for (size_t rank = 0; rank < sizeof best_first / sizeof *best_first; rank++)
        if (column_titled(cells, best_first[rank]))
            return column_titled(cells, best_first[rank]);
    for (size_t i = 0; i < cells->count; i++) { /* as in "Blocked domain" */
        const char *last_word = strrchr(cells->items[i], '_');
        if (last_word && word_is_among(last_word + 1, best_first[0]))
            return i + 1;
    }
    return cells->count == 1 && strcmp(cells->items[0], "Name") == 0;
}

bool list_table_read_titles(struct list_table *table, const char *line, bool is_comment)
{
    char copy[COPY_SIZE];
    struct cells cells = {0};
    struct list_table found = {.separator = commonest_separator(line),
                               .is_titled_in_comment = is_comment};
    snprintf(copy, sizeof copy, "%s", line);
    split(copy, found.separator, &cells);
    for (size_t i = 0; i < cells.count; i++) {
        /* A row that holds a host is not a row of titles, whatever else it holds. */
        if (word_looks_like_host(cells.items[i]))
            return false;
        cells.items[i] += strspn(cells.items[i], "# ");
        for (char *space; (space = strpbrk(cells.items[i], " -"));)
            *space = '_';
    }
    size_t start = column_titled(&cells, " start start_ip ip_start first_ip ip_from range_start ");
    size_t end = column_titled(&cells, " end end_ip ip_end last_ip ip_to range_end ");
    found.columns = cells.count;
    found.host = host_column(&cells);
    if (!found.host && end) {
        found.host = start;
        found.range_end = end;
    }
    found.action = column_titled(&cells, " action policy verdict list type ");
    found.enabled = column_titled(&cells, " enabled active ");
    if (!found.host || (is_comment && found.separator == ' '))
        return false;
    *table = found;
    return true;
}

/* A comment that looks like titles may be prose, so each row is checked against those titles. */
static bool fits_titles(const struct list_table *table, const char *line)
{
    char copy[COPY_SIZE];
    struct cells cells = {0};
    snprintf(copy, sizeof copy, "%s", line);
    split(copy, table->separator, &cells);
    return cells.count == table->columns && word_looks_like_host(cell_at(&cells, table->host));
}

bool list_table_has_row(const struct list_table *table, const char *line)
{
    bool opens_cell = *line == '"' && !strchr(line + 1, '"');
    return table->columns > 1 && (strchr(line, table->separator) || opens_cell) &&
           (!table->is_titled_in_comment || fits_titles(table, line));
}

/* Splits one line of a row. A quoted cell that spans lines is left empty, as are the cells on the
 * row's earlier lines. */
static void split_row(struct list_table *table, char *line, struct cells *cells)
{
    cells->count = table->open_column;
    if (table->open_column) {
        if (!(line = closing_quote(line)))
            return;
        line = strchr(line, table->separator);
        line = line ? line + 1 : NULL;
    }
    table->open_column = split(line, table->separator, cells) ? 0 : cells->count + 1;
}

struct list_row list_table_read_row(struct list_table *table, char *line)
{
    struct cells cells = {0};
    bool is_empty = !table->open_column && !line[strspn(line, "\t;,|\" ")];
    split_row(table, line, &cells);
    const char *word = cell_at(&cells, table->action);
    enum row_action action = ROW_UNSTATED;
    if (word_is_among(word, " allow allowed allowlist whitelist permit pass "))
        action = ROW_ALLOW;
    else if (word_is_among(word, " block blocked blocklist blacklist deny reject "))
        action = ROW_BLOCK;
    return (struct list_row){
        .host = text_uncomment(cell_at(&cells, table->host)),
        .range_end = cell_at(&cells, table->range_end),
        .is_empty = is_empty,
        .is_disabled = word_is_among(cell_at(&cells, table->enabled), " 0 no false off "),
        .action = action,
    };
}
