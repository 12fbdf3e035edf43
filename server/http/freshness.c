/* Computes a reply's age and lifetime, and checks them against a request's directives. Section
 * numbers refer to RFC 9111. */
#include "server/http/freshness.h"

#include "server/http/date.h"

static int64_t clamp_seconds(int64_t seconds)
{
    return seconds < 0 ? 0 : seconds > SECONDS_MAX ? SECONDS_MAX : seconds;
}

/* A valid CDN-Cache-Control overrides Expires (RFC 9213). */
static bool expires_counts(const struct head *reply, const struct directives *directives)
{
    return reply->present & HAS(EXPIRES) && directives->field == FIELD_CACHE_CONTROL;
}

bool has_explicit_lifetime(const struct head *reply, const struct directives *directives)
{
    return directives->s_maxage != ABSENT || directives->max_age != ABSENT ||
           expires_counts(reply, directives);
}

bool status_allows_heuristic(int status)
{
    static const int statuses[] = {200, 203, 204, 206, 300, 301, 308, 404, 405, 410, 414, 501};
    for (size_t i = 0; i < sizeof statuses / sizeof *statuses; i++)
        if (status == statuses[i])
            return true;
    return false;
}

static int64_t heuristic_lifetime(const struct head *reply, int64_t date,
                                  struct heuristic heuristic)
{
    int64_t changed;
    if (!head_date(reply, FIELD_LAST_MODIFIED, date, &changed))
        return 0;
    int64_t guess = clamp_seconds(date - changed) * heuristic.millionths / 1000000;
    return guess < heuristic.max_seconds ? guess : heuristic.max_seconds;
}

static int64_t time_until_expires(const struct head *reply, int64_t date)
{
    /* Without a Date field the result depends on our clock, which may be years behind after a boot.
     * The lifetime is then limited to a day. */
    enum {
        UNDATED_MAX = 24 * 60 * 60
    };
    int64_t expires; /* an invalid date means "already expired" (section 5.3) */
    if (!head_date(reply, FIELD_EXPIRES, date, &expires))
        return 0;
    int64_t left = clamp_seconds(expires - date);
    return left > UNDATED_MAX && !head_date(reply, FIELD_DATE, date, &date) ? UNDATED_MAX : left;
}

static int64_t lifetime_of(const struct head *reply, const struct directives *directives,
                           int64_t date, struct heuristic heuristic)
{
    if (directives->no_cache)
        return 0;
    if (directives->s_maxage != ABSENT)
        return directives->s_maxage;
    if (directives->max_age != ABSENT)
        return directives->max_age;
    if (expires_counts(reply, directives))
        return time_until_expires(reply, date);
    /* "Pragma: no-cache" is undefined in a reply, but its sender clearly wants no heuristic. */
    if (head_lists(reply, FIELD_PRAGMA, SPAN("no-cache")) ||
        !(directives->public || status_allows_heuristic(reply->status)))
        return 0;
    int64_t guess = heuristic_lifetime(reply, date, heuristic);
    return guess > heuristic.min_seconds ? guess : heuristic.min_seconds;
}

/* Reads Age. Only the first member counts, and an invalid one is ignored (section 5.1). */
static int64_t stated_age(const struct head *reply)
{
    struct member_reader reader = head_members(reply, FIELD_AGE);
    struct span first;
    uint64_t age;
    if (!member_next(&reader, &first) || !span_to_number(span_cut(&first, ';'), &age))
        return 0;
    return age < SECONDS_MAX ? (int64_t)age : SECONDS_MAX;
}

struct freshness freshness_of_reply(const struct head *reply, const struct directives *directives,
                                    struct timing timing, struct heuristic heuristic)
{
    int64_t date;
    if (!head_date(reply, FIELD_DATE, timing.requested_at, &date))
        date = timing.requested_at + timing.delay_ms / 1000;
    /* Both ages are taken at the time of the request, and the delay is then added (section 4.2.3).
     * A clock that merely ticks over during the fetch therefore does not add a whole second. */
    int64_t apparent = clamp_seconds(timing.requested_at - date);
    int64_t stated = stated_age(reply);
    return (struct freshness){
        .age_ms = (apparent > stated ? apparent : stated) * 1000 + timing.delay_ms,
        .lifetime = lifetime_of(reply, directives, date, heuristic),
        .stale_while_revalidate = clamp_seconds(directives->stale_while_revalidate),
        .stale_if_error = clamp_seconds(directives->stale_if_error),
        .never_stale = directives->no_cache || directives->must_revalidate ||
                       directives->proxy_revalidate || directives->s_maxage != ABSENT,
    };
}

/* Is the reply less than `seconds` past its lifetime? `seconds` may be negative. */
static bool is_stale_less_than(const struct freshness *stored, int64_t seconds)
{
    return stored->age_ms < (stored->lifetime + seconds) * 1000;
}

static bool satisfies_request(const struct freshness *stored, const struct directives *requested)
{
    return !requested->no_cache &&
           (requested->max_age == ABSENT ||
            (requested->max_age > 0 && stored->age_ms / 1000 <= requested->max_age)) &&
           (requested->min_fresh == ABSENT || is_stale_less_than(stored, -requested->min_fresh));
}

enum usability freshness_usability(const struct freshness *stored,
                                   const struct directives *requested)
{
    bool acceptable = satisfies_request(stored, requested);
    if (is_fresh(stored))
        return acceptable ? USABLE : UNUSABLE_BY_REQUEST;
    if (!acceptable || stored->never_stale || stored->revalidation)
        return UNUSABLE_STALE;
    if (requested->max_stale != ABSENT && !is_stale_less_than(stored, requested->max_stale))
        return UNUSABLE_STALE;
    /* A client that states max-age wants nothing stale unless it says so (section 5.2.1.1). */
    if (is_stale_less_than(stored, stored->stale_while_revalidate) && requested->max_age == ABSENT)
        return USABLE_WHILE_REVALIDATING;
    return requested->max_stale != ABSENT ? USABLE : UNUSABLE_STALE;
}

bool freshness_covers_error(const struct freshness *stored, const struct directives *requested,
                            struct stale_limits limits)
{
    if (stored->revalidation == REVALIDATION_REQUIRED)
        return false;
    if (limits.by_rule != ABSENT && is_stale_less_than(stored, limits.by_rule))
        return true;
    if (stored->never_stale && !is_stale_less_than(stored, 0))
        return false;
    if (requested->stale_if_error != ABSENT)
        return is_stale_less_than(stored, requested->stale_if_error);
    /* The request's max-age is ignored here unless it comes with only-if-cached: apt and pip send
     * max-age=0 with every request, and would rather have an old index than none. */
    struct directives binding = *requested;
    binding.max_age = requested->only_if_cached ? requested->max_age : ABSENT;
    if (!satisfies_request(stored, &binding))
        return false;
    if (stored->stale_if_error > 0)
        return is_stale_less_than(stored, stored->stale_if_error);
    return limits.grace != ABSENT && stored->lifetime > 0 &&
           is_stale_less_than(stored, limits.grace);
}
