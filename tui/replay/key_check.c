/* Looks through all the columns of a sample for a better key than the one that was taken. */
#include "tui/replay/key_check.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <xxhash.h>

#include "shm/text/lines.h"

enum {
    EPOCH_DIGITS = 10
};

/* The values of one column, or of one key of a JSON log. */
struct column_values {
    char name[TITLE_SIZE];         /* its title, or else its number */
    uint64_t hashes[SAMPLE_LINES]; /* by line; 0 where it has no value */
    size_t count, distinct, urls, times, rising;
    double last;
};

struct table {
    struct column_values columns[CELLS_MAX];
    size_t count;
    char separator;
    size_t line; /* that is being added */
};

/* From the least to the most likely to be the key. */
enum likeness {
    LIKE_NOTHING,
    LIKE_IDS,  /* its values vary, and some come again */
    LIKE_URLS, /* its values vary, and are URLs or paths */
};

/* Also a request line. The URL of a server alone, with no path, names no object. */
static bool looks_like_url(const char *value)
{
    const char *scheme_end = strncmp(value, "http", 4) == 0 ? strstr(value, "://") : NULL;
    const char *path = scheme_end ? strchr(scheme_end + 3, '/') : NULL;
    return *value == '/' || (path && path[1]) || strstr(value, " HTTP/");
}

/* A time of day, perhaps with its date, or a time since 1970. */
static bool looks_like_time(const char *value)
{
    const char *colon = strchr(value, ':');
    return !value[strspn(value, "0123456789-:.+TZ ")] &&
           (colon ? strchr(colon + 1, ':') != NULL : strspn(value, "0123456789") >= EPOCH_DIGITS);
}

static void add_value(struct column_values *column, size_t line, const char *value)
{
    if (!*value || column->hashes[line])
        return;
    uint64_t hash = XXH3_64bits(value, strlen(value)) | 1;
    size_t same = 0;
    while (same < line && column->hashes[same] != hash)
        same++;
    char *end;
    double number = strtod(value, &end);
    column->hashes[line] = hash;
    column->distinct += same == line;
    column->urls += looks_like_url(value);
    column->times += looks_like_time(value);
    column->rising += !*end && (column->count == 0 || number > column->last);
    column->last = number;
    column->count++;
}

static void add_field(void *context, const char *title, const char *value)
{
    struct table *table = context;
    size_t at = 0;
    while (at < table->count && strcmp(table->columns[at].name, title) != 0)
        at++;
    if (at == CELLS_MAX)
        return;
    table->count += at == table->count;
    snprintf(table->columns[at].name, TITLE_SIZE, "%s", title);
    add_value(&table->columns[at], table->line, value);
}

static size_t split_copy(const char *line, char separator, char *cells[static CELLS_MAX])
{
    static char copy[LINE_LENGTH_MAX + 1];
    return row_split(memcpy(copy, line, strlen(line) + 1), separator, cells);
}

static void read_rows(struct table *table, char separator, const struct sample *sample)
{
    char *cells[CELLS_MAX];
    table->separator = separator;
    for (size_t line = sample->start; line < sample->count; line++) {
        size_t count = split_copy(sample->lines[line], separator, cells);
        for (size_t at = 0; at < count; at++) {
            add_value(&table->columns[at], line, cells[at]);
            table->count = *cells[at] && at >= table->count ? at + 1 : table->count;
        }
    }
    size_t titles =
        sample->start > 0 ? split_copy(sample->lines[sample->start - 1], separator, cells) : 0;
    for (size_t at = 0; at < table->count; at++)
        if (at < titles && *cells[at] && !strpbrk(cells[at], " ,"))
            snprintf(table->columns[at].name, TITLE_SIZE, "%s", cells[at]);
        else
            snprintf(table->columns[at].name, TITLE_SIZE, "%zu", at + 1);
}

static void read_records(struct table *table, const struct sample *sample)
{
    for (table->line = sample->start; table->line < sample->count; table->line++) {
        json_t *record = record_parse(sample->lines[table->line]);
        record_visit(record, add_field, table);
        json_decref(record);
    }
}

/* Returns what the column was taken for, or COLUMN_IDS. Where a line of KEY and SIZE has more cells
 * than those two, any of them may be the key. */
static enum column_id role_of(const struct form *form, const struct table *table, size_t at)
{
    if (form->format == FORMAT_SEPARATED || form->format == FORMAT_PLAIN) {
        bool is_pair = form->format == FORMAT_SEPARATED || strchr(" \t", table->separator);
        return table->count > (is_pair ? 2U : 1U) ? COLUMN_IDS : at == 0 ? COLUMN_KEY : COLUMN_SIZE;
    }
    enum column_id id = 0;
    for (; id < COLUMN_IDS; id++) {
        const struct column *column = &form->columns.of[id];
        if (form->format == FORMAT_TABLE ? column->number == at + 1
                                         : strcmp(column->title, table->columns[at].name) == 0)
            break;
    }
    return id;
}

static enum likeness likeness_of(const struct column_values *column)
{
    if (column->distinct < 2 || strcasestr(column->name, "refer"))
        return LIKE_NOTHING;
    return 2 * column->urls > column->count   ? LIKE_URLS
           : column->distinct < column->count ? LIKE_IDS
                                              : LIKE_NOTHING;
}

/* Do two lines have the same value in one column just when they have in the other? */
static bool are_one_to_one(const struct column_values *a, const struct column_values *b)
{
    for (size_t i = 0; i < SAMPLE_LINES; i++)
        for (size_t j = 0; j < i; j++)
            if (a->hashes[i] && a->hashes[j] && b->hashes[i] && b->hashes[j] &&
                (a->hashes[i] == a->hashes[j]) != (b->hashes[i] == b->hashes[j]))
                return false;
    return true;
}

static struct key_survey survey_table(const struct form *form, const struct sample *sample,
                                      const struct table *table)
{
    const struct column_values *key = NULL;
    bool has_times = false;
    for (size_t at = 0; at < table->count; at++) {
        key = role_of(form, table, at) == COLUMN_KEY ? &table->columns[at] : key;
        has_times |= 2 * table->columns[at].times > table->columns[at].count;
    }
    struct key_survey survey = {.is_certain = key && 2 * key->urls > key->count};
    /* With no titles, what follows a counter was taken for a size only because of its place. */
    bool size_may_be_key = key && key->rising == key->count && sample->start == 0 &&
                           !*form->columns.of[COLUMN_SIZE].title;
    enum likeness best = LIKE_NOTHING;
    for (size_t at = 0; at < table->count; at++) {
        const struct column_values *column = &table->columns[at];
        enum column_id role = role_of(form, table, at);
        survey.has_spare_columns |= role == COLUMN_IDS;
        if ((role != COLUMN_IDS && !(role == COLUMN_SIZE && size_may_be_key)) ||
            likeness_of(column) <= best)
            continue;
        best = likeness_of(column);
        snprintf(survey.rival, sizeof survey.rival, "%s", column->name);
        /* Without a column of its own, the key is several cells, and so holds any time too. */
        survey.is_contradicted = best == LIKE_URLS && (key ? columns_key_is_vague(&form->columns) &&
                                                                 !are_one_to_one(key, column)
                                                           : has_times);
    }
    return survey;
}

/* A lone key may really be a row whose cells are parted by bars. */
static char separator_of(const struct form *form, const struct sample *sample)
{
    const char *line = sample->lines[sample->count - 1];
    if (form->format == FORMAT_PLAIN && form->separator == ' ' && strchr(line, '|') &&
        !strchr(line, ' '))
        return '|';
    return form->separator;
}

struct key_survey key_survey(const struct form *form, const struct sample *sample)
{
    static struct table table;
    if (form->format == FORMAT_SQUID || form->format == FORMAT_COMMON ||
        form->columns.of[COLUMN_KEY].is_chosen)
        return (struct key_survey){.is_certain = true};
    table = (struct table){0};
    if (form->format == FORMAT_JSON)
        read_records(&table, sample);
    else
        read_rows(&table, separator_of(form, sample), sample);
    return survey_table(form, sample, &table);
}

const char *key_fault(const struct form *form, const struct key_survey *survey, bool repeats)
{
    static char fault[3 * TITLE_SIZE + 100];
    const char *title = form->columns.of[COLUMN_KEY].title;
    bool has_choice =
        *survey->rival || (survey->has_spare_columns && columns_key_is_vague(&form->columns));
    if (survey->is_certain || (!survey->is_contradicted && (repeats || !has_choice)))
        return NULL;
    snprintf(fault, sizeof fault,
             "what was taken for its key%s%s%s %s; name the column of the URL or the object, as in "
             "--columns key=%s",
             *title ? ", \"" : "", title, *title ? "\"," : "",
             repeats ? "does not go with its URLs" : "hardly ever repeats",
             *survey->rival ? survey->rival : "2");
    return fault;
}
