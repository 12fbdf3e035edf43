/* Parses and writes HTTP dates, independently of the locale and the time zone. */
#include "server/http/date.h"

#include <time.h>

static const char *const days[] = {"Sunday",   "Monday", "Tuesday", "Wednesday",
                                   "Thursday", "Friday", "Saturday"};
static const char *const months[] = {"Jan", "Feb", "Mar", "Apr", "May", "Jun",
                                     "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"};

enum {
    SHORT_NAME = 3
};

static bool take_number(struct span *text, size_t digits, int *number)
{
    uint64_t value;
    if (text->length < digits || !span_to_number(span_first(*text, digits), &value))
        return false;
    *text = span_after(*text, digits);
    *number = (int)value;
    return true;
}

static bool take_char(struct span *text, char expected)
{
    if (text->length == 0 || text->data[0] != expected)
        return false;
    *text = span_after(*text, 1);
    return true;
}

static bool take_name(struct span *text, const char *const *names, int count, int *index)
{
    for (*index = 0; *index < count && text->length > 0; ++*index)
        if (ascii_lower(text->data[0]) == ascii_lower(names[*index][0]) &&
            span_skip(text, (struct span){names[*index], SHORT_NAME}))
            return true;
    return false;
}

/* Consumes one element of a format. A letter means what it does after '%' in strftime(3), and any
 * other character matches itself. `tm_year` gets the year as written, not less 1900. */
static bool take_element(struct span *text, char element, struct tm *date)
{
    switch (element) {
    case 'a':
        return take_name(text, days, 7, &date->tm_wday);
    case 'A':
        return take_name(text, days, 7, &date->tm_wday) &&
               span_skip(text, span_from(days[date->tm_wday] + SHORT_NAME));
    case 'b':
        return take_name(text, months, 12, &date->tm_mon);
    case 'd':
        return take_number(text, 2, &date->tm_mday);
    case 'e':
        return take_number(text, take_char(text, ' ') ? 1 : 2, &date->tm_mday);
    case 'y':
        return take_number(text, 2, &date->tm_year);
    case 'Y':
        return take_number(text, 4, &date->tm_year) && date->tm_year >= 100;
    case 'H':
        return take_number(text, 2, &date->tm_hour) && date->tm_hour < 24;
    case 'M':
        return take_number(text, 2, &date->tm_min) && date->tm_min < 60;
    case 'S':
        return take_number(text, 2, &date->tm_sec) && date->tm_sec <= 60;
    case 'Z':
        return span_skip(text, SPAN("GMT"));
    default:
        return take_char(text, element);
    }
}

static bool matches_format(struct span text, const char *form, struct tm *date)
{
    for (; *form; form++)
        if (!take_element(&text, *form, date))
            return false;
    return text.length == 0;
}

/* Expands a two-digit year to the latest such year that is at most fifty years ahead. */
static int full_year(int year, time_t now)
{
    struct tm today;
    if (year >= 100 || !gmtime_r(&now, &today))
        return year;
    int limit = today.tm_year + 1900 + 50;
    return limit - (limit - year) % 100;
}

static int days_in_month(int month, int year)
{
    static const int lengths[] = {31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31};
    bool leap = year % 4 == 0 && (year % 100 != 0 || year % 400 == 0);
    return lengths[month] + (month == 1 && leap);
}

/* Replaces timegm(3), which takes a lock and searches for its answer. */
static int64_t days_since_epoch(int year, int month, int day)
{
    enum {
        DAYS_BEFORE_1970 = 719162
    };
    int past_years = year - 1;
    int count = past_years * 365 + past_years / 4 - past_years / 100 + past_years / 400 + day - 1;
    for (int past_month = 0; past_month < month; past_month++)
        count += days_in_month(past_month, year);
    return count - DAYS_BEFORE_1970;
}

bool date_parse(struct span text, int64_t now, int64_t *date)
{
    struct tm parts = {0};
    if (!matches_format(text, "a, d b Y H:M:S Z", &parts) &&
        !matches_format(text, "A, d-b-y H:M:S Z", &parts) &&
        !matches_format(text, "a b e H:M:S Y", &parts))
        return false;
    int year = full_year(parts.tm_year, now);
    if (parts.tm_mday < 1 || parts.tm_mday > days_in_month(parts.tm_mon, year))
        return false;
    int64_t hours = days_since_epoch(year, parts.tm_mon, parts.tm_mday) * 24 + parts.tm_hour;
    *date = (hours * 60 + parts.tm_min) * 60 + parts.tm_sec;
    return true;
}

bool head_date(const struct head *head, enum field_id id, int64_t now, int64_t *date)
{
    struct span value = head_value(head, id);
    return value.data && date_parse(value, now, date);
}

void write_date_field(struct buffer *out, struct span name, int64_t date)
{
    struct tm parts = {0};
    gmtime_r(&(time_t){date}, &parts);
    buffer_printf(out, "%.*s: %.3s, %02d %s %04d %02d:%02d:%02d GMT\r\n", SPAN_ARGS(name),
                  days[parts.tm_wday], parts.tm_mday, months[parts.tm_mon], parts.tm_year + 1900,
                  parts.tm_hour, parts.tm_min, parts.tm_sec);
}
