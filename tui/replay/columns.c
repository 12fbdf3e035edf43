#include "tui/replay/columns.h"

#include <ctype.h>
#include <stdio.h>
#include <string.h>

#include "shm/text/units.h"
#include "shm/text/words.h"

static const struct {
    const char *name, *titles;
} column_table[COLUMN_IDS] = {
#define COLUMN_ROW(id, name, titles) {name, " " titles " "},
    COLUMNS(COLUMN_ROW)
#undef COLUMN_ROW
};

static bool choose(struct columns *columns, const char *name, const char *which)
{
    for (enum column_id id = 0; *which && id < COLUMN_IDS; id++) {
        struct column *column = &columns->of[id];
        uint64_t number;
        if (strcasecmp(name, column_table[id].name) != 0)
            continue;
        *column = (struct column){.is_chosen = true};
        if (strcasecmp(which, "none") == 0)
            return id != COLUMN_KEY;
        if (!parse_count(which, &number))
            return snprintf(column->title, sizeof column->title, "%s", which) > 0;
        column->number = (size_t)number;
        return number > 0;
    }
    return false;
}

bool columns_choose(struct columns *columns, const char *list)
{
    char copy[1024];
    snprintf(copy, sizeof copy, "%s", list);
    for (char *rest = copy, *item; (item = strsep(&rest, ","));) {
        const char *name = text_trim(strsep(&item, "="));
        if (!item || !choose(columns, name, text_trim(item)))
            return false;
    }
    return true;
}

/* Its letters and digits in lower case, between spaces. A unit in brackets does not count, but
 * a header does, as in cs(Host). */
static void write_plainly(const char *title, char *out, size_t size)
{
    size_t length = 0;
    out[length++] = ' ';
    const char *end = title + strcspn(title, strncmp(title, "cs(", 3) == 0 ? "" : "([");
    for (; title < end && length + 2 < size; title++)
        if (isalnum((unsigned char)*title))
            out[length++] = (char)tolower((unsigned char)*title);
    out[length++] = ' ';
    out[length] = '\0';
}

void columns_consider(struct columns *columns, const char *title, size_t number)
{
    char plain[sizeof columns->of->title];
    write_plainly(title, plain, sizeof plain);
    for (enum column_id id = 0; id < COLUMN_IDS; id++) {
        struct column *column = &columns->of[id];
        const char *at = strstr(column_table[id].titles, plain);
        size_t rank = at ? (size_t)(at - column_table[id].titles) : 0;
        if (column->is_chosen ? !*title || strcasecmp(title, column->title) != 0
                              : !at || (column->number && rank >= column->rank))
            continue;
        column->number = number;
        column->rank = rank;
        snprintf(column->title, sizeof column->title, "%s", title);
    }
}

uint64_t columns_size_unit(const struct columns *columns)
{
    const char *title = columns->of[COLUMN_SIZE].title;
    const char *unit = title + strcspn(title, "([_ ");
    char one[8];
    uint64_t bytes;
    unit += strspn(unit, "([_ ");
    snprintf(one, sizeof one, "1%.*s", (int)strcspn(unit, ")]"), unit);
    return parse_size(one, &bytes) ? bytes : 1;
}

const char *columns_missing(const struct columns *columns)
{
    for (enum column_id id = 0; id < COLUMN_IDS; id++)
        if (columns->of[id].is_chosen && *columns->of[id].title && !columns->of[id].number)
            return columns->of[id].title;
    return NULL;
}

void columns_describe(const struct columns *columns, char *text, size_t size)
{
    *text = '\0';
    for (enum column_id id = 0; id < COLUMN_IDS; id++) {
        const struct column *column = &columns->of[id];
        size_t length = strlen(text);
        if (column->number)
            snprintf(text + length, size - length, "%s%s=%s", length ? "," : "",
                     column_table[id].name,
                     *column->title ? column->title : format_count(column->number).text);
    }
}
