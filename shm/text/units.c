/* Parses and formats counts, sizes, durations and shares. */
#include "shm/text/units.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>
#include <strings.h>

struct unit {
    /* Each name stands between spaces. Two spaces in a row match a number that has no unit. */
    const char *names;
    uint64_t multiplier;
};

static const struct unit sizes[] = {
    {"  b byte bytes ", 1},
    {" k kb kib ", UINT64_C(1) << 10},
    {" m mb mib ", UINT64_C(1) << 20},
    {" g gb gib ", UINT64_C(1) << 30},
    {" t tb tib ", UINT64_C(1) << 40},
    {0},
};

static const struct unit durations[] = {
    {" ms msec ", 1},
    {"  s sec secs second seconds ", 1000},
    {" m min mins minute minutes ", 60000},
    {" h hr hrs hour hours ", 3600000},
    {" d day days ", 86400000},
    {" w week weeks ", 604800000},
    {0},
};

static bool is_digit(char c)
{
    return c >= '0' && c <= '9';
}

/* A comma or an underscore separates groups only before exactly three digits, so "1,5" is never
 * read as 15. */
static bool is_group_separator(const char *text)
{
    return (*text == ',' || *text == '_') && strspn(text + 1, "0123456789") == 3;
}

/* Returns the text after the digits, or NULL if there are none or too many. */
static const char *read_whole(const char *text, uint64_t *number)
{
    if (!is_digit(*text))
        return NULL;
    for (*number = 0; is_digit(*text) || is_group_separator(text); text++) {
        if (*number > INT64_MAX / 10)
            return NULL;
        if (is_digit(*text))
            *number = *number * 10 + (uint64_t)(*text - '0');
    }
    return text;
}

/* Returns 0 if `name` is none of `units`. */
static uint64_t multiplier_of(const char *name, const struct unit *units)
{
    char spaced[16];
    if (strchr(name, ' ') || strlen(name) + 3 > sizeof spaced)
        return 0;
    snprintf(spaced, sizeof spaced, " %s ", name);
    while (units->names && !strcasestr(units->names, spaced))
        units++;
    return units->multiplier;
}

static bool parse_with_unit(const char *text, const struct unit *units, uint64_t *value)
{
    uint64_t whole = 0;
    if (!(text[0] == '.' && is_digit(text[1])) && !(text = read_whole(text, &whole)))
        return false;
    uint64_t fraction = 0;
    uint64_t scale = 1;
    if (text[0] == '.' && is_digit(text[1])) {
        for (text++; is_digit(*text); text++) {
            if (scale < 1000000) {
                fraction = fraction * 10 + (uint64_t)(*text - '0');
                scale *= 10;
            }
        }
    }
    uint64_t multiplier = multiplier_of(text + strspn(text, " \t"), units);
    if (multiplier == 0 || whole >= INT64_MAX / multiplier)
        return false;
    *value = whole * multiplier + fraction * multiplier / scale;
    return true;
}

bool parse_count(const char *text, uint64_t *count)
{
    text = read_whole(text, count);
    return text && *text == '\0';
}

bool parse_size(const char *text, uint64_t *bytes)
{
    return parse_with_unit(text, sizes, bytes);
}

bool parse_duration(const char *text, uint64_t *milliseconds)
{
    return parse_with_unit(text, durations, milliseconds);
}

bool parse_share(const char *text, uint64_t *millionths)
{
    static const struct unit percent[] = {{" % ", 10000}, {0}};
    static const struct unit bare[] = {{"  ", 10000}, {0}};
    return parse_with_unit(text, strspn(text, "0123456789") == strlen(text) ? bare : percent,
                           millionths);
}

struct figure format_count(uint64_t count)
{
    char digits[24];
    size_t length = (size_t)snprintf(digits, sizeof digits, "%" PRIu64, count);
    struct figure figure = {0};
    for (size_t i = 0, at = 0; i < length && at + 2 < sizeof figure.text; i++) {
        if (i > 0 && (length - i) % 3 == 0)
            figure.text[at++] = ',';
        figure.text[at++] = digits[i];
    }
    return figure;
}

static struct figure format_scaled(double value, const char *unit)
{
    struct figure figure;
    bool needs_tenths = value < 99.95 && (uint64_t)(value * 10 + 0.5) % 10 != 0;
    snprintf(figure.text, sizeof figure.text, "%.*f%s", needs_tenths, value, unit);
    return figure;
}

struct figure format_size(uint64_t bytes)
{
    static const char *const names[] = {"B", "K", "M", "G", "T", "P", "E"};
    double value = (double)bytes;
    size_t unit = 0;
    for (; value >= 1024; unit++)
        value /= 1024;
    return format_scaled(value, names[unit]);
}

/* Minutes are written "min", since an "m" beside a size would be taken for megabytes. They are
 * rounded to whole minutes to keep the text short. */
struct figure format_duration(uint64_t milliseconds)
{
    enum {
        SECONDS = 1,
        MINUTES
    };
    static const char *const names[] = {"ms", "s", "min", "h", "d"};
    size_t unit = sizeof names / sizeof *names - 1;
    while (unit > 0 && milliseconds < durations[unit].multiplier)
        unit--;
    uint64_t minute = durations[MINUTES].multiplier;
    if (milliseconds == 0 ||
        (unit == MINUTES && milliseconds < 5 * minute && milliseconds % minute))
        unit = SECONDS;
    else if (unit == MINUTES)
        milliseconds = (milliseconds + minute / 2) / minute * minute;
    return format_scaled((double)milliseconds / (double)durations[unit].multiplier, names[unit]);
}

struct phrase format_counted(uint64_t count, const char *noun)
{
    struct phrase phrase;
    snprintf(phrase.text, sizeof phrase.text, "%s %s%s", format_count(count).text, noun,
             count == 1 ? "" : "s");
    return phrase;
}

struct figure format_ratio(double part, double whole)
{
    struct figure figure = {"-"};
    if (whole > 0)
        snprintf(figure.text, sizeof figure.text, "%.1f%%", 100 * part / whole);
    return figure;
}
