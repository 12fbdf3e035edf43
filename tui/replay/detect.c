#include "tui/replay/detect.h"

#include <stdlib.h>
#include <string.h>

#include "shm/text/lines.h"

#define SAY_WHICH "; say which is which, as in --columns key=2,size=3"
#define SINCE_1970_LEAST 1e9

enum {
    TITLE_LINES_MAX = 5
};

/* The result is valid until the next call. */
static char *copy_of(const char *line)
{
    static char copy[LINE_LENGTH_MAX + 1];
    return memcpy(copy, line, strlen(line) + 1);
}

static size_t count_readable(const struct form *form, const struct sample *sample)
{
    size_t readable = 0;
    for (size_t i = sample->start; i < sample->count; i++)
        readable +=
            form_read(form, copy_of(sample->lines[i]), &(struct traced){0}) != LINE_UNREADABLE;
    return readable;
}

int64_t sample_time_ms(const struct form *form, const struct sample *sample)
{
    struct traced traced = {0};
    for (size_t i = sample->start; i < sample->count && !traced.time_ms; i++)
        form_read(form, copy_of(sample->lines[i]), &traced);
    return traced.time_ms;
}

static void consider_key(void *columns, const char *title, const char *value)
{
    columns_consider(columns, title, 1);
}

/* False if the sample is not of JSON. */
static bool find_keys(struct columns *columns, const struct sample *sample)
{
    size_t records = 0;
    size_t with_prefix = 0;
    for (size_t i = 0; i < sample->count; i++) {
        json_t *record = record_parse(sample->lines[i]);
        record_visit(record, consider_key, columns);
        records += record != NULL;
        with_prefix += record && *sample->lines[i] != '{';
        json_decref(record);
    }
    /* A key or a cell of another form may hold some JSON too. */
    if (!columns->of[COLUMN_KEY].number || !columns->of[COLUMN_SIZE].number)
        records -= with_prefix;
    return records > 0 && 4 * records >= sample->count;
}

static bool is_json_bracket(const char *line)
{
    return strcmp(line, "[") == 0 || strcmp(line, "{") == 0 || strcmp(line, "[{") == 0;
}

/* Returns the first separator that most lines of the sample have. */
static char find_separator(const struct sample *sample)
{
    for (const char *separator = "\t;,"; *separator; separator++) {
        size_t lines = 0;
        for (size_t i = 0; i < sample->count; i++)
            lines += strchr(sample->lines[i], *separator) != NULL;
        if (2 * lines > sample->count)
            return *separator;
    }
    return ' ';
}

static bool is_number(const char *cell)
{
    return *cell && !cell[strspn(cell, "0123456789.")];
}

/* Titles may stand in a comment, if there is one for each cell of the rows. */
static size_t find_commented_titles(struct form *form, const struct sample *sample)
{
    for (const char *separator = "\t;, "; sample->comment && *separator; separator++) {
        struct columns columns = form->columns;
        char *cells[CELLS_MAX];
        size_t wanted = row_split(copy_of(sample->lines[0]), *separator, cells);
        size_t count = row_split(copy_of(sample->comment), *separator, cells);
        for (size_t at = 0; at < count; at++)
            columns_consider(&columns, cells[at], at + 1);
        if (count == wanted && columns.of[COLUMN_KEY].number && columns.of[COLUMN_SIZE].number) {
            form->columns = columns;
            form->separator = *separator;
            return count;
        }
    }
    return 0;
}

/* Returns how many columns the row of titles has; 0 if there is none. */
static size_t find_titles(struct form *form, struct sample *sample)
{
    for (size_t i = 0; i < sample->count && i < TITLE_LINES_MAX; i++) {
        struct columns columns = form->columns;
        char *cells[CELLS_MAX];
        size_t count = row_split(copy_of(sample->lines[i]), form->separator, cells);
        size_t named = 0;
        bool has_number = false;
        for (size_t at = 0; at < count; at++) {
            columns_consider(&columns, cells[at], at + 1);
            has_number |= is_number(cells[at]) || *cells[at] == '/';
        }
        for (enum column_id id = 0; id < COLUMN_IDS; id++)
            named += columns.of[id].number && !form->columns.of[id].number;
        if (has_number && count > 1)
            return 0;
        if (named > 0 && !has_number && (count > 1 || (i == 0 && columns.of[COLUMN_KEY].number))) {
            form->columns = columns;
            sample->start = i + 1;
            return count;
        }
    }
    return 0;
}

/* What all rows of a table with no titles have in common. */
struct shape {
    size_t least, most; /* cells */
    bool first_rises, third_is_number;
    double first, last; /* of the first column */
};

static struct shape shape_of(const struct sample *sample, char separator)
{
    struct shape shape = {.least = CELLS_MAX, .first_rises = true, .third_is_number = true};
    for (size_t i = sample->start; i < sample->count; i++) {
        char *cells[CELLS_MAX];
        size_t count = row_split(copy_of(sample->lines[i]), separator, cells);
        while (count > 1 && !*cells[count - 1])
            count--;
        double value = count > 0 ? strtod(cells[0], NULL) : 0;
        shape.least = count < shape.least ? count : shape.least;
        shape.most = count > shape.most ? count : shape.most;
        shape.first_rises &= count > 0 && is_number(cells[0]) && value >= shape.last;
        shape.third_is_number &= count >= 3 && is_number(cells[2]);
        shape.first = i == sample->start ? value : shape.first;
        shape.last = value;
    }
    return shape;
}

static bool reads_most(const struct form *form, const struct sample *sample)
{
    size_t count = sample->count - sample->start;
    size_t readable = count_readable(form, sample);
    return 4 * readable >= 3 * count || (readable > 0 && readable + 1 == count);
}

static const char *choose_pair_format(struct form *form, const struct sample *sample)
{
    form->columns = (struct columns){0};
    form->format = FORMAT_SEPARATED;
    if (reads_most(form, sample) && sample->count > sample->start)
        return NULL;
    size_t separated = count_readable(form, sample);
    form->format = FORMAT_PLAIN;
    size_t plain = count_readable(form, sample);
    form->format = separated > plain ? FORMAT_SEPARATED : FORMAT_PLAIN;
    return 2 * count_readable(form, sample) >= sample->count - sample->start
               ? NULL
               : "its lines are of no form that is known; if they have columns, name them, as in "
                 "--columns key=2,size=3";
}

/* Research traces have a time, an id and a size. Any other order would be a guess. */
static const char *detect_untitled(struct form *form, const struct sample *sample)
{
    struct shape shape = shape_of(sample, form->separator);
    if (shape.least == 3 && shape.most == 3 && shape.first_rises && shape.third_is_number) {
        form->columns.of[COLUMN_TIME] = (struct column){.number = 1};
        form->columns.of[COLUMN_KEY] = (struct column){.number = 2};
        form->columns.of[COLUMN_SIZE] = (struct column){.number = 3};
        return NULL;
    }
    bool is_timed =
        shape.first_rises && shape.first >= SINCE_1970_LEAST && shape.last > shape.first;
    bool is_wide = shape.least >= 3 && shape.least == shape.most &&
                   (form->separator != ' ' || shape.third_is_number);
    if (shape.least <= shape.most && (is_wide || (shape.least == 2 && is_timed)))
        return "its columns have no titles, and could be read in several ways" SAY_WHICH;
    return choose_pair_format(form, sample);
}

static const char *detect_table(struct form *form, struct sample *sample)
{
    struct column *key = &form->columns.of[COLUMN_KEY];
    const struct column *size = &form->columns.of[COLUMN_SIZE];
    bool is_chosen = key->is_chosen || size->is_chosen;
    form->format = FORMAT_TABLE;
    form->separator = find_separator(sample);
    size_t titles = find_titles(form, sample);
    if (titles == 0 && form->separator == ' ' && strchr(sample->lines[0], '|')) {
        form->separator =
            '|'; /* only with titles or a later column chosen, since keys have it too */
        titles = find_titles(form, sample);
        form->separator = titles || (key->number > 1 && !strchr(sample->lines[0], ' ')) ? '|' : ' ';
    }
    titles = titles ? titles : find_commented_titles(form, sample);
    if (titles == 0 && !is_chosen)
        return detect_untitled(form, sample);
    if (titles == 2 && !key->number && !key->is_chosen && size->number)
        key->number = 3 - size->number;
    /* These let a key hold the separator, and a size a unit. */
    if (!is_chosen && key->number == 1 && columns_size_unit(&form->columns) == 1 &&
        (titles == 1 || (titles == 2 && size->number == 2)))
        return choose_pair_format(form, sample);
    return NULL;
}

static bool reads_as_log(struct form *form, enum trace_format format, const struct sample *sample)
{
    if (form->format != FORMATS)
        return form->format == format;
    size_t readable = count_readable(&(struct form){format}, sample);
    form->format = readable > 0 && 4 * readable >= sample->count ? format : FORMATS;
    return form->format == format;
}

/* Each line is searched for its host anew. This is for telling the user. */
static void find_host_column(struct form *form, const struct sample *sample)
{
    struct column *host = &form->columns.of[COLUMN_HOST];
    for (size_t i = 0; i < sample->count && !host->number; i++) {
        struct traced traced;
        form_read(form, copy_of(sample->lines[i]), &traced);
        host->number = traced.host_column;
    }
}

static const char *check_columns(struct form *form, const struct sample *sample)
{
    static char fault[160];
    form->size_unit = columns_size_unit(&form->columns);
    /* A status may be a word such as HIT, which says nothing of what can be stored. */
    if (!form->columns.of[COLUMN_STATUS].is_chosen && count_readable(form, sample) == 0)
        form->columns.of[COLUMN_STATUS].number = 0;
    const char *missing = columns_missing(&form->columns);
    snprintf(fault, sizeof fault, "it has no column or key named \"%s\"", missing ? missing : "");
    if (missing)
        return fault;
    return form->columns.of[COLUMN_KEY].number
               ? NULL
               : "nothing in it has a name such as url, key or id" SAY_WHICH;
}

const char *form_detect(struct form *form, struct sample *sample)
{
    bool has_columns = form->columns.of[COLUMN_KEY].is_chosen && form->format == FORMATS;
    if (!has_columns &&
        (reads_as_log(form, FORMAT_SQUID, sample) || reads_as_log(form, FORMAT_COMMON, sample))) {
        find_host_column(form, sample);
        return NULL;
    }
    struct columns keys = form->columns;
    if (form->format != FORMAT_TABLE && (find_keys(&keys, sample) || form->format == FORMAT_JSON)) {
        *form = (struct form){FORMAT_JSON, .columns = keys};
        sample->start = is_json_bracket(sample->lines[0]);
        return check_columns(form, sample);
    }
    if (is_json_bracket(sample->lines[0]))
        return "its JSON is spread over lines; put each request on one, as jq -c '.[]' does";
    const char *ambiguity = detect_table(form, sample);
    return ambiguity || form->format != FORMAT_TABLE ? ambiguity : check_columns(form, sample);
}
