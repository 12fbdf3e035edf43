#include "tui/replay/columns.h"

#include <ctype.h>
#include <stdio.h>
#include <string.h>

#include "shm/text/units.h"
#include "shm/text/words.h"

/* Objects in which loggers wrap a whole record. */
#define ENVELOPES                                                                                  \
    " data fields json jsonpayload payload attributes properties record event message "            \
    "access nginx apache "

/* After a qualifier these are something else: a request_id is no object's id. */
#define ONLY_UNQUALIFIED " key keys id file filename object resource "

#define NO_RANK SIZE_MAX

static const struct {
    const char *name, *qualifiers, *titles;
} column_table[COLUMN_IDS] = {
#define COLUMN_ROW(id, name, qualifiers, titles) {name, qualifiers, " " titles " "},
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

/* Writes the letters and digits of a title in lower case. A unit in brackets does not count, but a
 * header does, as in cs(Host). */
static void write_plainly(const char *title, size_t length, char out[static TITLE_SIZE])
{
    size_t written = 0;
    size_t end = strcspn(title, strncmp(title, "cs(", 3) == 0 ? "" : "([");
    for (size_t at = 0; at < length && at < end && written + 1 < TITLE_SIZE; at++)
        if (isalnum((unsigned char)title[at]))
            out[written++] = (char)tolower((unsigned char)title[at]);
    out[written] = '\0';
}

/* `words` has a space before and after each. Returns NULL if `word` is not one of them. */
static const char *find_word(const char *words, const char *word)
{
    char spaced[TITLE_SIZE + 2];
    snprintf(spaced, sizeof spaced, " %s ", word);
    return *word ? strstr(words, spaced) : NULL;
}

static const char *without_envelopes(const char *title)
{
    for (const char *dot; (dot = strchr(title, '.')); title = dot + 1) {
        char outer[TITLE_SIZE];
        write_plainly(title, (size_t)(dot - title), outer);
        if (!find_word(ENVELOPES, outer))
            break;
    }
    return title;
}

/* Returns what follows the first of `qualifiers` that `plain` begins with, or NULL. */
static const char *after_qualifier(const char *plain, const char *qualifiers)
{
    for (size_t length; *qualifiers; qualifiers += length + (qualifiers[length] == ' ')) {
        length = strcspn(qualifiers, " ");
        if (strncmp(plain, qualifiers, length) == 0)
            return plain + length;
    }
    return NULL;
}

/* Lower for a likelier title. With qualifiers, as in http.request.host, a title ranks just before
 * the same one alone, since it leaves less doubt; within an envelope, just after. */
static size_t rank_of(enum column_id id, const char *title)
{
    const char *inner = without_envelopes(title);
    const char *titles = column_table[id].titles;
    char plain[TITLE_SIZE];
    write_plainly(inner, strlen(inner), plain);
    size_t best = NO_RANK;
    for (const char *rest = plain; rest;
         rest = after_qualifier(rest, column_table[id].qualifiers)) {
        const char *at = find_word(titles, rest);
        if (!at || (rest != plain && find_word(ONLY_UNQUALIFIED, rest)))
            continue;
        size_t rank = 4 * (size_t)(at - titles) + (rest == plain ? 2 : 0) + (inner != title);
        best = rank < best ? rank : best;
    }
    return best;
}

void columns_consider(struct columns *columns, const char *title, size_t number)
{
    for (enum column_id id = 0; id < COLUMN_IDS; id++) {
        struct column *column = &columns->of[id];
        size_t rank = rank_of(id, title);
        if (column->is_chosen ? !*title || strcasecmp(title, column->title) != 0
                              : rank == NO_RANK || (column->number && rank >= column->rank))
            continue;
        column->number = number;
        column->rank = rank;
        snprintf(column->title, sizeof column->title, "%s", title);
    }
}

bool columns_key_is_vague(const struct columns *columns)
{
    const char *inner = without_envelopes(columns->of[COLUMN_KEY].title);
    char plain[TITLE_SIZE];
    write_plainly(inner, strlen(inner), plain);
    return strcmp(plain, "id") == 0;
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
