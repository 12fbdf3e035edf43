/* The savings screen: the bytes that the cache has saved, over time and by name. */
#include <math.h>

#include "shm/base/clock.h"
#include "tui/console/screen.h"
#include "tui/remote.h"
#include "tui/savings.h"

enum {
    AXIS = 6,
    PERIODS_MAX = 56,
    BAR_MAX = 40,
};

static const struct span_of_time {
    unsigned days;
    int hours_each;
    const char *period;
} spans[] = {{1, 1, "hour"}, {7, 4, "4 hours"}, {30, 24, "day"}, {364, 7 * 24, "week"}};

static const struct span_of_time *span = &spans[1];
static enum usage_kind kind;
static struct savings savings;
static char problem[sizeof((struct instance *)0)->problem];
static int64_t next_ms;
static int first_shown;

/* The server takes a while to read a busy year, so the interval between requests grows with the
 * time that the last one took. */
static void refresh_savings(struct console *console)
{
    enum {
        REST_FACTOR = 50
    };
    int64_t began_ms = clock_ms();
    if (savings.answer && began_ms < next_ms)
        return;
    savings_free(&savings);
    bool answered =
        savings_ask(&savings, console->instance, kind, span->days, 5 * CONSOLE_TIMEOUT_SECONDS);
    snprintf(problem, sizeof problem, "%s", answered ? "" : console->instance->problem);
    next_ms = clock_ms() + REST_FACTOR * (clock_ms() - began_ms);
}

static double delivered_in(const struct usage *period)
{
    return (double)period->figures[USAGE_BYTES];
}

static double saved_in(const struct usage *period)
{
    return fmax(0, (double)usage_saved_bytes(period));
}

static double lost_in(const struct usage *period)
{
    return fmax(0, -(double)usage_saved_bytes(period));
}

static struct points points_of(const struct usage *periods, int count, int width,
                               double (*measure)(const struct usage *usage))
{
    struct points points = {0};
    for (; points.count < width; points.count++) {
        const struct usage *period = &periods[points.count * count / width];
        points.values[points.count] = measure(period);
    }
    return points;
}

static void draw_history(struct area area)
{
    struct usage periods[PERIODS_MAX];
    int count = (int)span->days * 24 / span->hours_each;
    char title[32];
    snprintf(title, sizeof title, "Saved each %s", span->period);
    draw_heading(&area, title, "(solid; shaded had to be fetched; red is a net loss)");
    struct area axis = cut_left(&area, AXIS);
    struct area labels = cut_bottom(&area, 1);
    int width = area.width = labels.width =
        area.width < GRAPH_POINTS_MAX ? area.width : GRAPH_POINTS_MAX;
    count = count < width ? count : width;
    savings_by_period(&savings, span->hours_each, periods, count);
    struct points sent = points_of(periods, count, width, delivered_in);
    struct points saved = points_of(periods, count, width, saved_in);
    struct points lost = points_of(periods, count, width, lost_in);
    double top = fmax(points_peak(&sent, area.width), points_peak(&lost, area.width));
    put(&axis, STYLE_FAINT, "%*s", AXIS - 1, show_size(top).text);
    draw_graph(area, &saved, top, STYLE_GOOD);
    draw_graph_behind(area, &sent, &saved, top);
    for (int age = 0; age < width; age++)
        if (lost.values[age] > 0)
            draw_graph((struct area){area.top, area.left + width - 1 - age, area.height, 1},
                       &(struct points){1, {lost.values[age]}}, top, STYLE_BAD);
    put_cell(&labels, labels.width - 3, STYLE_FAINT, "%s ago",
             format_duration((uint64_t)(count * span->hours_each) * 3600 * 1000).text);
    put(&labels, STYLE_FAINT, "now");
}

static void draw_name(struct area line, const json_t *row, int bar, double most)
{
    struct usage usage = savings_figures(row);
    const uint64_t *figures = usage.figures;
    int64_t saved = usage_saved_bytes(&usage);
    put(&line, saved < 0 ? STYLE_BAD : STYLE_GOOD, "%6s ", format_saving(saved).text);
    put(&line, STYLE_PLAIN, "%6s %6s %11s %11s ", format_size(figures[USAGE_BYTES]).text,
        format_saved_share(saved, figures[USAGE_BYTES]).text,
        format_size(figures[USAGE_UNDELIVERED_BYTES]).text,
        format_count(figures[USAGE_REQUESTS]).text);
    put_bar(&line, bar, saved_in(&usage) / most, STYLE_GOOD);
    put(&line, STYLE_PLAIN, " %s", json_text_at(row, "name"));
}

static void draw_names(struct area area)
{
    int bar = area.width / 8 < BAR_MAX ? area.width / 8 : BAR_MAX;
    char title[32];
    snprintf(title, sizeof title, "By %s", savings_kind_names[kind]);
    draw_heading(&area, title, "");
    struct area line = cut_top(&area, 1);
    if (json_array_size(savings.names) == 0)
        put(&line, STYLE_FAINT, "None in this time.");
    else
        put(&line, STYLE_FAINT, "%6s %6s %6s %11s %11s", "SAVED", "OF", "SHARE", "UNDELIVERED",
            "REQUESTS");
    double most = 1 + (double)json_count_at(json_array_get(savings.names, 0), "saved_bytes");
    for (size_t i = (size_t)first_shown; i < json_array_size(savings.names) && area.height > 0; i++)
        draw_name(cut_top(&area, 1), json_array_get(savings.names, i), bar, most);
}

static void draw_total(struct area line)
{
    const uint64_t *total = savings.total.figures;
    int64_t saved = usage_saved_bytes(&savings.total);
    if (saved < 0) {
        put(&line, STYLE_BAD, "In the last %s, %s", savings_period(span->days).text,
            describe_saving(saved).text);
        put(&line, STYLE_PLAIN, ": %s fetched, and %s delivered.",
            format_size(total[USAGE_FETCHED_BYTES]).text, format_size(total[USAGE_BYTES]).text);
        return;
    }
    put(&line, STYLE_STRONG, "%s in the last %s", describe_saving(saved).text,
        savings_period(span->days).text);
    put(&line, STYLE_PLAIN, ": %s of %s, and %s of requests.",
        format_saved_share(saved, total[USAGE_BYTES]).text, format_size(total[USAGE_BYTES]).text,
        format_ratio((double)total[USAGE_HITS], (double)total[USAGE_REQUESTS]).text);
}

static void draw(struct console *console, struct area area)
{
    if (!savings.answer) {
        draw_paragraph(&area, STYLE_WARNING, problem);
        return;
    }
    draw_total(cut_top(&area, 1));
    draw_paragraph(&area, STYLE_WARNING, savings.caveat);
    draw_history(cut_top(&area, area.height * 2 / 5 + 1));
    draw_names(area);
}

static void press(struct console *console, int key)
{
    first_shown = key_scroll(key, first_shown, (int)json_array_size(savings.names));
    if (key == 't')
        span = &spans[(size_t)(span - spans + 1) % (sizeof spans / sizeof *spans)];
    else if (key == 'b')
        kind = (kind + 1) % SAVINGS_KINDS;
    else
        return;
    first_shown = 0;
    savings_free(&savings);
    refresh_savings(console);
}

const struct screen savings_screen = {"Savings", draw, refresh_savings, press};
