#include "tui/savings.h"

#include <stdlib.h>
#include <time.h>

#include "tui/remote.h"

enum {
    HOUR = 3600,
    DAY = 24 * HOUR
};

struct usage savings_figures(const json_t *row)
{
    struct usage usage;
    for (enum usage_figure figure = 0; figure < USAGE_FIGURES; figure++)
        usage.figures[figure] = json_count_at(row, usage_figure_names[figure]);
    /* A server of an earlier release reports only the saving. */
    if (!json_object_get(row, usage_figure_names[USAGE_FETCHED_BYTES]))
        usage.figures[USAGE_FETCHED_BYTES] =
            usage.figures[USAGE_BYTES] - json_count_at(row, "saved_bytes");
    return usage;
}

struct ranked {
    json_t *row;
    struct usage usage;
};

static int compare_most_saved_first(const void *left, const void *right)
{
    const struct ranked *a = left;
    const struct ranked *b = right;
    if (usage_saved_bytes(&a->usage) != usage_saved_bytes(&b->usage))
        return usage_saved_bytes(&a->usage) < usage_saved_bytes(&b->usage) ? 1 : -1;
    for (int figure = USAGE_BYTES; figure >= 0; figure--)
        if (a->usage.figures[figure] != b->usage.figures[figure])
            return a->usage.figures[figure] < b->usage.figures[figure] ? 1 : -1;
    return strcmp(json_text_at(a->row, "name"), json_text_at(b->row, "name"));
}

static void rank_names(struct savings *savings)
{
    const json_t *names = json_object_get(savings->answer, "names");
    size_t count = json_array_size(names);
    struct ranked *all = calloc(count + 1, sizeof *all);
    if (!all)
        abort();
    for (size_t i = 0; i < count; i++) {
        all[i] =
            (struct ranked){json_array_get(names, i), savings_figures(json_array_get(names, i))};
        usage_add(&savings->total, &all[i].usage);
    }
    qsort(all, count, sizeof *all, compare_most_saved_first);
    for (size_t i = 0; i < count; i++)
        json_array_append(savings->names, all[i].row);
    free(all);
}

bool savings_ask(struct savings *savings, struct instance *instance, enum usage_kind kind,
                 unsigned days, int timeout_seconds)
{
    char days_text[16];
    snprintf(days_text, sizeof days_text, "%u", days);
    json_t *answer =
        remote_ask(instance, (const char *[]){"savings", savings_kind_names[kind], days_text, NULL},
                   timeout_seconds);
    *savings = (struct savings){answer, json_array(), .caveat = json_text_at(answer, "caveat")};
    rank_names(savings);
    return answer != NULL;
}

void savings_free(struct savings *savings)
{
    json_decref(savings->answer);
    json_decref(savings->names);
    *savings = (struct savings){0};
}

static int64_t local_day(time_t moment)
{
    struct tm local = {0};
    localtime_r(&moment, &local);
    return (moment + local.tm_gmtoff) / DAY;
}

void savings_by_period(const struct savings *savings, int hours_each, struct usage *periods,
                       int count)
{
    time_t now = time(NULL);
    size_t index;
    const json_t *hour;
    memset(periods, 0, (size_t)count * sizeof *periods);
    json_array_foreach (json_object_get(savings->answer, "hours"), index, hour) {
        time_t began = (time_t)json_count_at(hour, "time");
        int64_t ago = hours_each * HOUR < DAY
                          ? (now / HOUR - began / HOUR) / hours_each
                          : (local_day(now) - local_day(began)) / (hours_each * HOUR / DAY);
        struct usage usage = savings_figures(hour);
        if (ago >= 0 && ago < count)
            usage_add(&periods[ago], &usage);
    }
}

static struct figure format_magnitude(int64_t bytes)
{
    return format_size(bytes < 0 ? -(uint64_t)bytes : (uint64_t)bytes);
}

struct figure format_saving(int64_t bytes)
{
    struct figure figure;
    snprintf(figure.text, sizeof figure.text, "%s%.16s", bytes < 0 ? "-" : "",
             format_magnitude(bytes).text);
    return figure;
}

struct phrase describe_saving(int64_t bytes)
{
    struct phrase phrase;
    snprintf(phrase.text, sizeof phrase.text, bytes < 0 ? "a net loss of %s" : "%s saved",
             format_magnitude(bytes).text);
    return phrase;
}

struct figure format_saved_share(int64_t saved, uint64_t delivered)
{
    return saved < 0 ? (struct figure){"loss"} : format_ratio((double)saved, (double)delivered);
}

struct phrase savings_period(uint64_t days)
{
    return days == 1 ? (struct phrase){"day"} : format_counted(days, "day");
}
