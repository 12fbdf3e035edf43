#include "tui/replay/formats.h"

#include <jansson.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <xxhash.h>

#include "shm/text/units.h"
#include "shm/text/words.h"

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

static bool read_size(const char *text, uint64_t *size)
{
    *size = SIZE_ABSENT;
    return *text == '\0' ||
           ((parse_count(text, size) || parse_size(text, size)) && *size <= TRACED_SIZE_MAX);
}

static enum line_kind take(const char *key, const char *size, struct traced *traced)
{
    traced->key_hash = XXH3_64bits(key, strlen(key));
    return *key && read_size(size, &traced->size) ? LINE_REQUEST : LINE_UNREADABLE;
}

static enum line_kind take_logged(const char *method, const char *url, const char *status,
                                  const char *size, struct traced *traced)
{
    uint64_t code;
    if (strlen(status) != 3 || !parse_count(status, &code) ||
        take(*url ? url : "-", strcmp(size, "-") == 0 ? "" : size, traced) != LINE_REQUEST)
        return LINE_UNREADABLE;
    if (code == 304)
        traced->size = SIZE_ABSENT; /* the object is as large as when it was last sent */
    bool storable = strstr("200 203 204 206 300 301 304 308 404 410", status) != NULL;
    return strcmp(method, "GET") == 0 && storable ? LINE_REQUEST : LINE_UNSTORABLE;
}

static int64_t milliseconds_of(double seconds)
{
    return seconds > 0 && seconds < SECONDS_MOST ? (int64_t)(seconds * 1000) : 0;
}

/* time elapsed client result/status bytes method URL ... */
static enum line_kind read_squid(char *line, struct traced *traced)
{
    char *words[7];
    for (size_t i = 0; i < sizeof words / sizeof *words; i++)
        words[i] = next_word(&line);
    char *end;
    traced->time_ms = milliseconds_of(strtod(words[0], &end));
    const char *slash = strchr(words[3], '/');
    if (*end || !slash || !*words[6])
        return LINE_UNREADABLE;
    return take_logged(words[5], words[6], slash + 1, words[4], traced);
}

static char *closing_quote(char *text)
{
    for (; *text && *text != '"'; text++)
        if (*text == '\\' && text[1])
            text++;
    return *text ? text : NULL;
}

/* client ident user [time] "method URL version" status bytes ... */
static enum line_kind read_common(char *line, struct traced *traced)
{
    char *date = strstr(line, " [");
    char *request = date ? strstr(date, "] \"") : NULL;
    char *rest = request ? closing_quote(request += 3) : NULL;
    struct tm time = {0};
    if (!rest || !strptime(date + 2, "%d/%b/%Y:%H:%M:%S %z", &time))
        return LINE_UNREADABLE;
    long zone = time.tm_gmtoff;
    traced->time_ms = milliseconds_of((double)(timegm(&time) - zone));
    *rest++ = '\0';
    const char *method = next_word(&request);
    const char *url = next_word(&request);
    const char *status = next_word(&rest);
    return take_logged(method, url, status, next_word(&rest), traced);
}

static enum line_kind read_json(char *line, struct traced *traced)
{
    const char *method;
    const char *url;
    int status;
    json_int_t bytes;
    double seconds;
    enum line_kind kind = LINE_UNREADABLE;
    json_t *record = *line == '{' ? json_loads(line, 0, NULL) : NULL;
    if (json_unpack(record, "{ss ss si sI sF}", "method", &method, "url", &url, "status", &status,
                    "bytes", &bytes, "time", &seconds) == 0) {
        char texts[2][24];
        snprintf(texts[0], sizeof texts[0], "%03d", status);
        snprintf(texts[1], sizeof texts[1], "%lld", bytes);
        traced->time_ms = milliseconds_of(seconds);
        kind = take_logged(method, url, texts[0], texts[1], traced);
    }
    json_decref(record);
    return kind;
}

static enum line_kind read_separated(char *line, struct traced *traced)
{
    size_t length = strlen(line);
    char *after_key = *line == '"' ? strchr(line + 1, '"') : NULL;
    char *separator = after_key ? strpbrk(after_key, ",;") : strrchr(line, ';');
    if (!separator && !after_key)
        separator = memrchr(line, ',', length);
    if (!separator)
        return LINE_UNREADABLE;
    *separator = '\0';
    return take(text_unquote(line), text_unquote(separator + 1), traced);
}

static enum line_kind read_plain(char *line, struct traced *traced)
{
    char *closing = *line == '"' ? strchr(line + 1, '"') : NULL;
    char *key = closing ? line + 1 : next_word(&line);
    if (closing) {
        *closing = '\0';
        line = closing + 1;
    }
    return take(key, *line ? text_unquote(line) : line, traced);
}

static const struct {
    const char *name;
    enum line_kind (*read)(char *line, struct traced *traced);
} formats[FORMATS] = {
    [FORMAT_SQUID] = {"a Squid log", read_squid},
    [FORMAT_COMMON] = {"a Common or Combined log", read_common},
    [FORMAT_JSON] = {"a JSON log", read_json},
    [FORMAT_SEPARATED] = {"KEY,SIZE", read_separated},
    [FORMAT_PLAIN] = {"KEY [SIZE]", read_plain},
};

const char *format_name(enum trace_format format)
{
    return formats[format].name;
}

enum line_kind format_read(enum trace_format format, char *line, struct traced *traced)
{
    traced->time_ms = 0;
    return formats[format].read(line, traced);
}

bool format_is_title_row(enum trace_format format, const char *line)
{
    static const char *const titles[] = {"key", "keys",   "url",       "uri",
                                         "id",  "object", "object_id", "obj_id"};
    char copy[256];
    snprintf(copy, sizeof copy, "%s", line);
    const char *only = text_unquote(copy);
    for (size_t i = 0; i < sizeof titles / sizeof *titles; i++)
        if (strcasecmp(only, titles[i]) == 0)
            return true;
    /* Titles have no numbers in them, and at least two words where requests have a size. */
    bool has_words = strpbrk(line, format == FORMAT_PLAIN ? BLANKS : BLANKS ",;") != NULL;
    return has_words && !strpbrk(line, "0123456789/") &&
           (strcasestr(line, "size") || strcasestr(line, "byte") || strcasestr(line, "length") ||
            strcasestr(line, "key") || strcasestr(line, "url"));
}
