#include "tui/replay/formats.h"

#include <ctype.h>
#include <jansson.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <xxhash.h>

#include "shm/text/units.h"
#include "shm/text/words.h"

#define DIGITS "0123456789"
#define BLANKS " \t"
#define TRACED_SIZE_MAX (UINT64_C(1) << 50)
#define SECONDS_MOST 1e11

/* Returns "" past the last one. */
static char *next_word(char **rest)
{
    char *word = *rest;
    while (*word == ' ' || *word == '\t')
        word++;
    char *end = word;
    while (*end && *end != ' ' && *end != '\t')
        end++;
    *rest = *end ? end + 1 : end;
    *end = '\0';
    return word;
}

/* 1,500 or 1.500 or 1 500: no size has a fraction of a byte, so each of these is 1500. */
static bool read_grouped(const char *text, uint64_t *size)
{
    size_t digits = strspn(text, DIGITS);
    if (digits == 0 || digits > 3 || *text == '0')
        return false;
    for (*size = 0; digits > 0 && *size <= TRACED_SIZE_MAX;
         digits = strspn(text, DIGITS) == 3 ? 3 : 0) {
        *size = *size * 1000 + strtoull(text, NULL, 10);
        if (!*(text += digits))
            return true;
        text += strspn(text, ",.' \u00a0\u202f");
    }
    return false;
}

/* Also 1500.0 and 1.5E+03, as spreadsheets write them. */
static bool read_bytes(const char *text, uint64_t *size)
{
    if (parse_count(text, size) || read_grouped(text, size))
        return true;
    char *end;
    double bytes = strtod(text, &end);
    if (*end || !strchr(DIGITS, *text))
        return parse_size(text, size);
    *size = bytes <= TRACED_SIZE_MAX ? (uint64_t)bytes : UINT64_MAX;
    return (double)*size == bytes;
}

static bool read_size(const char *text, uint64_t *size)
{
    *size = SIZE_ABSENT;
    return *text == '\0' || strcmp(text, "-") == 0 ||
           (read_bytes(text, size) && *size <= TRACED_SIZE_MAX);
}

static int64_t milliseconds_of(double seconds)
{
    return seconds > 0 && seconds < SECONDS_MOST ? (int64_t)(seconds * 1000) : 0;
}

/* Since 1970, in seconds or thousandths of them; ISO 8601; or as in a Common log. Otherwise 0. */
static int64_t read_time(const char *text)
{
    char *end;
    double seconds = strtod(text, &end);
    while (seconds >= SECONDS_MOST && seconds < SECONDS_MOST * 1e9)
        seconds /= 1000;
    if (!*end)
        return milliseconds_of(seconds);
    struct tm time = {0};
    const char *rest = strptime(text, "%d/%b/%Y:%H:%M:%S", &time);
    if (!rest && (rest = strptime(text, "%Y-%m-%d", &time)))
        rest = strptime(rest + (*rest == 'T'), "%H:%M:%S", &time);
    if (!rest)
        return 0;
    strptime(rest + strspn(rest, ".0123456789"), " %z", &time);
    long zone = time.tm_gmtoff;
    return milliseconds_of((double)(timegm(&time) - zone));
}

static uint64_t hash_of_key(const char *const *values)
{
    const char *key = values[COLUMN_KEY];
    const char *host = values[COLUMN_HOST];
    const char *query = values[COLUMN_QUERY];
    uint64_t seed = host && !strstr(key, "://") ? XXH3_64bits(host, strlen(host)) : 0;
    if (query && *query && strcmp(query, "-") != 0 && !strchr(key, '?'))
        seed = XXH3_64bits_withSeed(query, strlen(query), seed);
    return XXH3_64bits_withSeed(key, strlen(key), seed);
}

/* Our own JSON log says why a reply was not stored. These would hold for any cache. */
static bool was_for_one_user(const char *reason)
{
    static const char *const reasons[] = {
        "private", "no-store", "request-no-store", "authorization", "cookie", "vary", "rule"};
    for (size_t i = 0; reason && i < sizeof reasons / sizeof *reasons; i++)
        if (strcmp(reason, reasons[i]) == 0)
            return true;
    return false;
}

/* `values` are by column, and NULL for one that the form lacks. */
static enum line_kind take(const char *const *values, struct traced *traced)
{
    const char *key = values[COLUMN_KEY];
    const char *status = values[COLUMN_STATUS];
    const char *method = values[COLUMN_METHOD];
    uint64_t code = 0;
    if (!key || !*key ||
        !read_size(values[COLUMN_SIZE] ? values[COLUMN_SIZE] : "", &traced->size) ||
        (status && (strlen(status) > 3 || !parse_count(status, &code))))
        return LINE_UNREADABLE;
    traced->key_hash = hash_of_key(values);
    traced->lacks_host = *key == '/' && !values[COLUMN_HOST];
    traced->time_ms = values[COLUMN_TIME] ? read_time(values[COLUMN_TIME]) : 0;
    if (code == 304)
        traced->size = SIZE_ABSENT; /* the object is as large as when it was last sent */
    bool storable =
        !status || (code >= 200 && strstr("200 203 204 206 300 301 304 308 404 410", status));
    return storable && (!method || strcasecmp(method, "GET") == 0) &&
                   !was_for_one_user(values[COLUMN_REASON])
               ? LINE_REQUEST
               : LINE_UNSTORABLE;
}

/* Splits "GET /path HTTP/1.1". */
static void take_request_line(char *request, const char **values)
{
    values[COLUMN_METHOD] = next_word(&request);
    values[COLUMN_KEY] = *request ? next_word(&request) : "-";
}

/* time elapsed client result/status bytes method URL ... */
static enum line_kind read_squid(const struct form *form, char *line, struct traced *traced)
{
    char *words[7];
    for (size_t i = 0; i < sizeof words / sizeof *words; i++)
        words[i] = next_word(&line);
    const char *slash = strchr(words[3], '/');
    if (words[0][strspn(words[0], "0123456789.")] || !slash || !*words[6])
        return LINE_UNREADABLE;
    traced->query_is_cut = words[6][strlen(words[6]) - 1] == '?';
    return take((const char *[COLUMN_IDS]){[COLUMN_TIME] = words[0],
                                           [COLUMN_STATUS] = slash + 1,
                                           [COLUMN_SIZE] = words[4],
                                           [COLUMN_METHOD] = words[5],
                                           [COLUMN_KEY] = words[6]},
                traced);
}

static char *closing_quote(char *text)
{
    for (; *text && *text != '"'; text++)
        if (*text == '\\' && text[1])
            text++;
    return *text ? text : NULL;
}

static bool is_host_name(const char *word)
{
    size_t length = strspn(word, "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ-_." DIGITS);
    const char *dot = memrchr(word, '.', length);
    return dot && isalpha((unsigned char)dot[1]) && (!word[length] || word[length] == ':');
}

/* Cuts the fields off `text` and adds them to `fields`. What stands in quotes is one. */
static size_t add_fields(char *text, char **fields, size_t count)
{
    while (*(text += strspn(text, BLANKS)) && count < CELLS_MAX - 2) {
        char *closing = *text == '"' ? closing_quote(text + 1) : NULL;
        fields[count++] = closing ? text + 1 : next_word(&text);
        if (closing) {
            *closing = '\0';
            text = closing + 1;
        }
    }
    return count;
}

/* Servers put it first, second, or after all that a Combined log has. */
static const char *find_host(char *const *fields, size_t count, size_t date)
{
    enum {
        USUAL_BEFORE_DATE = 3,
        USUAL_FROM_DATE = 6
    };
    for (size_t at = date + USUAL_FROM_DATE; at < count; at++) {
        const char *value =
            strncmp(fields[at], "host=", 5) == 0 ? text_unquote(fields[at] + 5) : fields[at];
        if (is_host_name(value))
            return value;
    }
    if (date >= USUAL_BEFORE_DATE && is_host_name(fields[1]) &&
        (date == USUAL_BEFORE_DATE || !is_host_name(fields[0])))
        return fields[1];
    bool has_more = date > USUAL_BEFORE_DATE && strcmp(fields[1], "-") != 0;
    return has_more && !strchr(fields[0], ',') ? fields[0] : NULL;
}

/* [host] client ident user [time] "method URL version" status bytes ... */
static enum line_kind read_common(const struct form *form, char *line, struct traced *traced)
{
    char *date = strstr(line, " [");
    char *request = date ? strstr(date, "] \"") : NULL;
    if (!request || !closing_quote(request + 3))
        return LINE_UNREADABLE;
    char *fields[CELLS_MAX];
    *date = *request = '\0';
    size_t at = add_fields(line, fields, 0);
    size_t count = add_fields(request + 2, fields, at + 1);
    size_t chosen = form->columns.of[COLUMN_HOST].number;
    fields[at] = date + 2;
    if (count < at + 3 || chosen > count)
        return LINE_UNREADABLE;
    const char *values[COLUMN_IDS] = {[COLUMN_TIME] = fields[at],
                                      [COLUMN_HOST] = chosen ? fields[chosen - 1]
                                                             : find_host(fields, count, at),
                                      [COLUMN_STATUS] = fields[at + 2],
                                      [COLUMN_SIZE] = count > at + 3 ? fields[at + 3] : ""};
    take_request_line(fields[at + 1], values);
    return take(values, traced);
}

static enum line_kind take_cells(const struct form *form, char **cells, struct traced *traced)
{
    const char *values[COLUMN_IDS];
    char bytes[32];
    for (enum column_id id = 0; id < COLUMN_IDS; id++)
        values[id] = cells[id];
    if (cells[COLUMN_KEY] && strstr(cells[COLUMN_KEY], " HTTP/"))
        take_request_line(cells[COLUMN_KEY], values);
    char *end = NULL;
    double units = form->size_unit > 1 && cells[COLUMN_SIZE] ? strtod(cells[COLUMN_SIZE], &end) : 0;
    if (end && end > cells[COLUMN_SIZE] && !*end) {
        snprintf(bytes, sizeof bytes, "%.0f", units * (double)form->size_unit);
        values[COLUMN_SIZE] = bytes;
    }
    return take(values, traced);
}

/* Returns a text to free, or NULL. */
static char *json_cell(const json_t *record, const char *title)
{
    const json_t *value = json_object_get(record, title);
    const char *dot = strchr(title, '.');
    if (!value && dot)
        value = json_object_get(json_object_getn(record, title, (size_t)(dot - title)), dot + 1);
    if (json_is_string(value))
        return strdup(json_string_value(value));
    return json_is_number(value) ? json_dumps(value, JSON_ENCODE_ANY) : NULL;
}

static enum line_kind read_json(const struct form *form, char *line, struct traced *traced)
{
    char *cells[COLUMN_IDS];
    json_t *record = *line == '{' ? json_loads(line, 0, NULL) : NULL;
    for (enum column_id id = 0; id < COLUMN_IDS; id++)
        cells[id] =
            form->columns.of[id].number ? json_cell(record, form->columns.of[id].title) : NULL;
    enum line_kind kind = take_cells(form, cells, traced);
    for (enum column_id id = 0; id < COLUMN_IDS; id++)
        free(cells[id]);
    json_decref(record);
    return kind;
}

size_t row_split(char *line, char separator, char *cells[static CELLS_MAX])
{
    size_t count = 0;
    while (line && count < CELLS_MAX) {
        cells[count] = text_next_cell(&line, separator == ' ' ? BLANKS : (char[]){separator, '\0'});
        count += separator != ' ' || *cells[count];
    }
    return count;
}

static enum line_kind read_table(const struct form *form, char *line, struct traced *traced)
{
    char *row[CELLS_MAX];
    char *cells[COLUMN_IDS];
    size_t count = row_split(line, form->separator, row);
    for (enum column_id id = 0; id < COLUMN_IDS; id++) {
        size_t number = form->columns.of[id].number;
        cells[id] = number > 0 && number <= count ? row[number - 1] : NULL;
    }
    return take_cells(form, cells, traced);
}

static enum line_kind take_pair(const char *key, const char *size, struct traced *traced)
{
    if (strcmp(key, "Total") == 0) /* a spreadsheet's last row */
        return LINE_UNREADABLE;
    return take((const char *[COLUMN_IDS]){[COLUMN_KEY] = key, [COLUMN_SIZE] = size}, traced);
}

static enum line_kind read_separated(const struct form *form, char *line, struct traced *traced)
{
    size_t length = strlen(line);
    if (length > 1 && line[length - 1] == '"') {
        const char *opening = memrchr(line, '"', length - 1);
        length = opening ? (size_t)(opening - line) : length;
    }
    char *after_key = *line == '"' ? strchr(line + 1, '"') : NULL;
    char *separator = after_key ? strpbrk(after_key, ",;") : strrchr(line, ';');
    if (!separator && !after_key)
        separator = memrchr(line, ',', length);
    if (!separator)
        return LINE_UNREADABLE;
    *separator = '\0';
    return take_pair(text_unquote(line), text_unquote(separator + 1), traced);
}

static enum line_kind read_plain(const struct form *form, char *line, struct traced *traced)
{
    char *closing = *line == '"' ? strchr(line + 1, '"') : NULL;
    char *key = closing ? line + 1 : next_word(&line);
    if (closing) {
        *closing = '\0';
        line = closing + 1;
    }
    return take_pair(key, *line ? text_unquote(line) : line, traced);
}

static const struct {
    const char *name;
    enum line_kind (*read)(const struct form *form, char *line, struct traced *traced);
} formats[FORMATS] = {
    [FORMAT_SQUID] = {"a Squid log", read_squid},
    [FORMAT_COMMON] = {"a Common or Combined log", read_common},
    [FORMAT_JSON] = {"a JSON log", read_json},
    [FORMAT_TABLE] = {"a table", read_table},
    [FORMAT_SEPARATED] = {"KEY,SIZE", read_separated},
    [FORMAT_PLAIN] = {"KEY [SIZE]", read_plain},
};

const char *format_name(enum trace_format format)
{
    return formats[format].name;
}

enum line_kind form_read(const struct form *form, char *line, struct traced *traced)
{
    *traced = (struct traced){0};
    return formats[form->format].read(form, line, traced);
}
