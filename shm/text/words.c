/* Trims, unquotes and splits text, suggests corrections, and hides secrets and unsafe bytes. */
#include "shm/text/words.h"

#include <ctype.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "shm/base/assertion.h"

#define NO_BREAK_SPACE "\xc2\xa0"

/* Returns the length in bytes of the white space character at `text`, or 0. */
static size_t space_at(const char *text)
{
    return *text == ' ' || *text == '\t' ? 1 : strncmp(text, NO_BREAK_SPACE, 2) == 0 ? 2 : 0;
}

char *text_trim(char *text)
{
    while (space_at(text))
        text += space_at(text);
    char *end = text;
    for (char *at = text; *at;) {
        size_t space = space_at(at);
        at += space ? space : 1;
        if (!space)
            end = at;
    }
    *end = '\0';
    return text;
}

char *text_uncomment(char *text)
{
    text = text_trim(text);
    for (char *at = text; *at; at++) {
        bool after_space = at == text || at[-1] == ' ' || at[-1] == '\t';
        bool opens_quote = (*at == '"' || *at == '\'') && (after_space || at[-1] == '=');
        char *closing = opens_quote ? strchr(at + 1, *at) : NULL;
        if (closing) {
            at = closing;
        } else if ((*at == '#' || *at == ';') && (after_space || (*text == '[' && at[-1] == ']'))) {
            *at = '\0';
            break;
        }
    }
    return text_trim(text);
}

char *text_unquote(char *text)
{
    static const char *const pairs[][2] = {
        {"\"", "\""}, {"'", "'"}, {"\u201c", "\u201d"}, {"\u2018", "\u2019"}};
    text = text_trim(text);
    for (size_t i = 0; i < sizeof pairs / sizeof *pairs; i++) {
        size_t width = strlen(pairs[i][0]);
        char *closing =
            strncmp(text, pairs[i][0], width) ? NULL : strstr(text + width, pairs[i][1]);
        if (closing && closing[width] == '\0') {
            *closing = '\0';
            return text + width;
        }
    }
    return text;
}

enum {
    WORD_MAX = 48
};

static size_t lesser(size_t a, size_t b)
{
    return a < b ? a : b;
}

static bool same_letter(char a, char b)
{
    return tolower((unsigned char)a) == tolower((unsigned char)b);
}

/* Counts the insertions, deletions, substitutions and swaps of neighbours that turn `a` into `b`,
 * ignoring case. */
static size_t edit_distance(const char *a, const char *b)
{
    size_t cost[WORD_MAX + 1][WORD_MAX + 1] = {0};
    size_t rows = strlen(a);
    size_t columns = strlen(b);
    ASSERT(rows <= WORD_MAX && columns <= WORD_MAX);
    for (size_t i = 0; i <= rows; i++) {
        for (size_t j = 0; j <= columns; j++) {
            if (i == 0 || j == 0) {
                cost[i][j] = i + j;
                continue;
            }
            size_t best = lesser(lesser(cost[i - 1][j], cost[i][j - 1]) + 1,
                                 cost[i - 1][j - 1] + !same_letter(a[i - 1], b[j - 1]));
            bool swapped = i > 1 && j > 1 && same_letter(a[i - 1], b[j - 2]) &&
                           same_letter(a[i - 2], b[j - 1]);
            cost[i][j] = swapped ? lesser(best, cost[i - 2][j - 2] + 1) : best;
        }
    }
    return cost[rows][columns];
}

void suggestion_consider(struct suggestion *suggestion, const char *candidate)
{
    const char *typed = suggestion->typed;
    if (strlen(typed) > WORD_MAX || strlen(candidate) > WORD_MAX)
        return;
    size_t distance = edit_distance(typed, candidate);
    bool part =
        strlen(typed) >= 3 && (strcasestr(candidate, typed) || strcasestr(typed, candidate));
    if ((part || distance <= (strlen(candidate) + 2) / 3) &&
        (!suggestion->best || distance < suggestion->distance)) {
        suggestion->best = candidate;
        suggestion->distance = distance;
    }
}

/* Returns the length of the multi-byte UTF-8 character at `text`. Returns 0 if the character is
 * malformed, or is a control that could hide or reorder the text around it. */
static size_t harmless_length(const unsigned char *text, size_t length)
{
    static const uint32_t least[] = {0, 0, 0xa0, 0x800, 0x10000};
    size_t width = text[0] >= 0xf8   ? 0
                   : text[0] >= 0xf0 ? 4
                   : text[0] >= 0xe0 ? 3
                   : text[0] >= 0xc0 ? 2
                                     : 0;
    if (width == 0 || width > length)
        return 0;
    uint32_t code = text[0] & 0x7fU >> width;
    for (size_t i = 1; i < width; i++) {
        if (text[i] >> 6 != 2)
            return 0;
        code = code << 6 | (text[i] & 0x3f);
    }
    bool is_invisible_control = (code >= 0x200b && code <= 0x200f) ||
                                (code >= 0x2028 && code <= 0x202e) ||
                                (code >= 0x2060 && code <= 0x2069);
    bool surrogate = code >= 0xd800 && code <= 0xdfff;
    return code < least[width] || code > 0x10ffff || surrogate || is_invisible_control ? 0 : width;
}

char *text_printable(const char *text, size_t length, bool ascii_only)
{
    const unsigned char *bytes = (const unsigned char *)text;
    char *copy = malloc(3 * length + 1);
    if (!copy)
        abort();
    char *end = copy;
    for (size_t at = 0; at < length;) {
        size_t width = bytes[at] >= ' ' && bytes[at] < 0x7f ? 1
                       : ascii_only                         ? 0
                                    : harmless_length(bytes + at, length - at);
        if (width)
            end = mempcpy(end, text + at, width);
        else
            end += snprintf(end, 4, "%%%02X", bytes[at]);
        at += width ? width : 1;
    }
    *end = '\0';
    return copy;
}

char *text_next_cell(char **rest, const char *separators)
{
    char *cell = *rest;
    char *end = cell + (strchr(separators, ' ') ? 0 : strspn(cell, " "));
    while (*end == '"' && strchr(end + 1, '"'))
        end = strchr(end + 1, '"') + 1;
    end += strcspn(end, separators);
    *rest = *end ? end + 1 : NULL;
    *end = '\0';
    return text_unquote(cell);
}

static void overwrite(char *secret, size_t length)
{
    size_t dots = length < strlen("...") ? length : strlen("...");
    memmove(secret + dots, secret + length, strlen(secret + length) + 1);
    memset(secret, '.', dots);
}

void text_hide_queries(char *text)
{
    for (char *query; (query = strchr(text, '?')); text = query + 1)
        overwrite(query + 1, strcspn(query + 1, " \t\r\n"));
}

bool name_suggests_secret(const char *name, size_t length)
{
    static const char *const parts[] = {"auth",   "cookie",  "token",    "api",
                                        "secret", "session", "password", "credential"};
    for (size_t i = 0; i < sizeof parts / sizeof *parts; i++)
        for (size_t at = 0; at + strlen(parts[i]) <= length; at++)
            if (strncasecmp(name + at, parts[i], strlen(parts[i])) == 0)
                return true;
    return false;
}

void text_hide_secrets(char *head)
{
    text_hide_queries(head);
    for (char *line = head; (line = strchr(line, '\n'));) {
        line++;
        char *value = line + strcspn(line, ":\n");
        if (*value == ':' && name_suggests_secret(line, (size_t)(value - line)))
            overwrite(value + 1, strcspn(value + 1, "\r\n"));
    }
}

void text_keep_ascii(char *text, size_t size)
{
    ASSERT(size > 0);
    for (text[size - 1] = '\0'; *text; text++)
        if (*text < ' ' || *text > '~')
            *text = '?';
}
