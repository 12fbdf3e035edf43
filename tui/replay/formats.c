#include "tui/replay/formats.h"

#include <arpa/inet.h>
#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <xxhash.h>

#include "shm/base/array.h"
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

static uint64_t hash_of_host(const char *host)
{
    char lower[256];
    size_t length = 0;
    for (; host[length] && length < sizeof lower; length++)
        lower[length] = (char)tolower((unsigned char)host[length]);
    return XXH3_64bits(lower, length);
}

/* With no port, which only a server's would have. */
static bool is_bare_address(const char *word)
{
    struct in6_addr address;
    return inet_pton(AF_INET, word, &address) == 1 || inet_pton(AF_INET6, word, &address) == 1;
}

/* Also "200 OK", and "200.0" as spreadsheets write it. */
static bool read_status(const char *text, char digits[static 4])
{
    size_t length = strspn(text, DIGITS);
    if (length == 0 || length > 3 ||
        (text[length] && text[length] != ' ' && strcmp(text + length, ".0") != 0))
        return false;
    *(char *)mempcpy(digits, text, length) = '\0';
    return true;
}

static uint64_t hash_of_key(const char *const *values, uint64_t seed)
{
    const char *key = values[COLUMN_KEY];
    const char *query = values[COLUMN_QUERY];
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
    char code[4] = "";
    if (!key || !*key ||
        !read_size(values[COLUMN_SIZE] ? values[COLUMN_SIZE] : "", &traced->size) ||
        (status && !read_status(status, code)))
        return LINE_UNREADABLE;
    /* A query may hold a whole URL. */
    const char *host = *key == '/' || !strstr(key, "://") ? values[COLUMN_HOST] : NULL;
    traced->host_hash = host ? hash_of_host(host) : 0;
    traced->key_hash = hash_of_key(values, traced->host_hash);
    traced->lacks_host = *key == '/' && !values[COLUMN_HOST];
    traced->host_is_address = host && is_bare_address(host);
    traced->time_ms = values[COLUMN_TIME] ? read_time(values[COLUMN_TIME]) : 0;
    if (strcmp(code, "304") == 0)
        traced->size = SIZE_ABSENT; /* the object is as large as when it was last sent */
    bool storable =
        !status || (strlen(code) == 3 && strstr("200 203 204 206 300 301 304 308 404 410", code));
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

#define NAME_LETTERS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ-_." DIGITS

/* NAME or NAME:PORT. A bare address is rather a client's or a proxy's. */
static bool may_be_site(const char *word)
{
    const char *port = word + strspn(word, NAME_LETTERS);
    bool has_port = port[0] == ':' && port[1] && !port[1 + strspn(port + 1, DIGITS)];
    return port > word && (has_port || (!*port && word[strspn(word, DIGITS ".-")]));
}

static bool is_host_name(const char *word)
{
    const char *dot = memrchr(word, '.', strspn(word, NAME_LETTERS));
    return dot && isalpha((unsigned char)dot[1]) && may_be_site(word);
}

/* Cuts the fields off `text` and adds them to `fields`. What stands in quotes is one. */
static size_t add_fields(char *text, char **fields, size_t count)
{
    while (*(text += strspn(text, BLANKS)) && count < CELLS_MAX - 2) {
        char *closing = *text == '"' ? closing_quote(text + 1) : NULL;
        ARRAY_APPEND_WITHIN(fields, count, CELLS_MAX) = closing ? text + 1 : next_word(&text);
        if (closing) {
            *closing = '\0';
            text = closing + 1;
        }
    }
    return count;
}

/* A Common log's line: [host] client ident user [time] "method URL version" status bytes ... */
struct common_line {
    char *fields[CELLS_MAX];
    size_t count;
    size_t date, request; /* indexes */
};

static bool split_common(char *text, struct common_line *line)
{
    char *date = strstr(text, " [");
    char *rest = date ? strstr(date, "] ") : NULL;
    char *quote = rest ? strchr(rest, '"') : NULL;
    if (!quote || !closing_quote(quote + 1))
        return false;
    *date = *rest = '\0';
    line->date = add_fields(text, line->fields, 0);
    line->fields[line->date] = date + 2;
    line->count = add_fields(rest + 2, line->fields, line->date + 1);
    line->request = line->date + 1;
    if (line->count < line->request + 2)
        return false;
    line->request += !isdigit((unsigned char)*line->fields[line->request + 1]);
    return line->count >= line->request + 2 && line->fields[line->request][-1] == '"';
}

static char *without_label(char *field)
{
    return strncmp(field, "host=", 5) == 0 ? text_unquote(field + 5) : field;
}

/* Servers put it before or after the client, after the time, or somewhere after the size. What is
 * further in front is the mark of syslog or of a container. Returns its column, from 1; or 0. */
static size_t find_host(struct common_line *line)
{
    enum {
        USUAL_BEFORE_DATE = 3
    };
    char **fields = line->fields;
    size_t client = line->date - USUAL_BEFORE_DATE;
    if (line->date > USUAL_BEFORE_DATE && is_bare_address(fields[client - 1]) &&
        is_host_name(fields[client]) && client == 1)
        return client + 1;
    if (line->date > USUAL_BEFORE_DATE && strcmp(fields[client], "-") != 0 &&
        may_be_site(fields[client - 1]))
        return client;
    if (line->date >= USUAL_BEFORE_DATE && is_host_name(fields[client + 1]))
        return client + 2;
    if (line->request > line->date + 1 && may_be_site(fields[line->date + 1]))
        return line->date + 2;
    for (size_t at = line->request + 3, quoted = 0; at < line->count; at++) {
        bool is_referer_or_agent = fields[at][-1] == '"' && quoted++ < 2;
        if (!is_referer_or_agent && is_host_name(fields[at] = without_label(fields[at])))
            return at + 1;
    }
    return 0;
}

static enum line_kind read_common(const struct form *form, char *text, struct traced *traced)
{
    struct common_line line;
    const struct column *chosen = &form->columns.of[COLUMN_HOST];
    if (!split_common(text, &line))
        return LINE_UNREADABLE;
    size_t host = chosen->is_chosen ? chosen->number : find_host(&line);
    if (host > line.count)
        return LINE_UNREADABLE;
    char **request = &line.fields[line.request];
    const char *values[COLUMN_IDS] = {[COLUMN_TIME] = line.fields[line.date],
                                      [COLUMN_HOST] = host ? line.fields[host - 1] : NULL,
                                      [COLUMN_STATUS] = request[1],
                                      [COLUMN_SIZE] =
                                          line.count > line.request + 2 ? request[2] : ""};
    traced->host_column = (uint8_t)host;
    take_request_line(*request, values);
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

/* nginx writes what JSON forbids: \xNN by default, and with escape=json, bytes of any encoding. */
static json_t *parse_leniently(const char *text)
{
    char *copy = text_printable(text, strlen(text), false);
    for (char *at = copy; (at = strchr(at, '\\')) && at[1]; at += 2)
        if (at[1] == 'x')
            *at = '%';
    json_t *record = json_loads(copy, JSON_DISABLE_EOF_CHECK, NULL);
    free(copy);
    return record;
}

json_t *record_parse(const char *line)
{
    const char *start = strchr(line, '{');
    json_t *record = start ? json_loads(start, JSON_DISABLE_EOF_CHECK, NULL) : NULL;
    return record || !start ? record : parse_leniently(start);
}

/* Returns a text to free, or NULL for anything but a string or a number. */
static char *text_of_value(const json_t *value)
{
    if (json_is_string(value))
        return strdup(json_string_value(value));
    return json_is_number(value) ? json_dumps(value, JSON_ENCODE_ANY) : NULL;
}

/* `title` holds that of `object` in its first `length` bytes. Its size bounds the recursion. */
static void visit_fields(json_t *object, char title[static TITLE_SIZE], size_t length,
                         field_visitor *visit, void *context)
{
    const char *key;
    json_t *value;
    json_object_foreach (object, key, value) {
        size_t end = length + strlen(key);
        if (end + 1 >= TITLE_SIZE)
            continue;
        memcpy(title + length, key, end - length + 1);
        char *text = text_of_value(value);
        if (text)
            visit(context, title, text);
        free(text);
        title[end] = '.';
        visit_fields(value, title, end + 1, visit, context);
    }
}

void record_visit(json_t *record, field_visitor *visit, void *context)
{
    char title[TITLE_SIZE];
    visit_fields(record, title, 0, visit, context);
}

/* Any dot of a title may be part of a key, or lead into an object. */
static const json_t *find_field(const json_t *object, const char *title)
{
    const json_t *value = json_object_get(object, title);
    for (const char *dot = title; object && !value && (dot = strchr(dot, '.')); dot++) {
        char outer[TITLE_SIZE];
        snprintf(outer, sizeof outer, "%.*s", (int)(dot - title), title);
        value = find_field(json_object_get(object, outer), dot + 1);
    }
    return value;
}

static enum line_kind read_json(const struct form *form, char *line, struct traced *traced)
{
    char *cells[COLUMN_IDS];
    json_t *record = record_parse(line);
    for (enum column_id id = 0; id < COLUMN_IDS; id++)
        cells[id] = form->columns.of[id].number
                        ? text_of_value(find_field(record, form->columns.of[id].title))
                        : NULL;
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

/* A spreadsheet may write an empty column after the size. */
static void drop_empty_columns(char *line)
{
    char *end = line + strlen(line);
    while (end > line && strchr(",;", end[-1]))
        end--;
    const char *size = end;
    while (size > line && isdigit((unsigned char)size[-1]))
        size--;
    if (size < end && size > line && size[-1] == *end)
        *end = '\0';
}

static enum line_kind read_separated(const struct form *form, char *line, struct traced *traced)
{
    drop_empty_columns(line);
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
    if (strchr(line, ' ') && !separator[1]) /* a spreadsheet's heading */
        return LINE_UNREADABLE;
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
