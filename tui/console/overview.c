/* Is the cache doing well? */
#include "tui/console/screen.h"
#include "tui/measures_json.h"

enum {
    LABEL = 10,
    GUTTER = 2,
    AXIS = 6,
    FACT_LINES = 9
};

/* A change that gains less than this is not worth suggesting. */
#define GAIN_WORTH_MENTION 0.02

static double metric_slow_latency(const struct snapshot *older, const struct snapshot *newer)
{
    return newer->latency_us[2] ? newer->latency_us[2] : -1.0;
}

static double metric_cold(const struct snapshot *older, const struct snapshot *newer)
{
    return newer->cold_bytes[0] + newer->cold_bytes[1] + newer->cold_bytes[2];
}

static const struct slice_map {
    const char *title;
    metric *measure;
    struct figure (*show)(double value);
    enum style style;
    bool has_overall;
} charts[] = {
    {"Hit ratio", metric_hit_ratio, show_share, STYLE_GOOD, true},
    {"Byte hits", metric_byte_hit_ratio, show_share, STYLE_GOOD, true},
    {"Requests a second", metric_requests, show_count, STYLE_TITLE, true},
    {"Saved a second", metric_saved_bytes, show_size, STYLE_TITLE, true},
    {"Latency, 99th percentile", metric_slow_latency, show_microseconds, STYLE_WARNING, false},
    {"Cold pollution", metric_cold, show_share, STYLE_HEAT + FIRST_COLD_LEVEL, false},
};

static void draw_chart(const struct console *console, struct area area, const struct slice_map *map)
{
    const struct view *view = &console->view;
    char remark[80];
    int length =
        snprintf(remark, sizeof remark, "%s now", map->show(view_now(view, map->measure)).text);
    if (map->has_overall)
        snprintf(remark + length, sizeof remark - (size_t)length, ", %s overall",
                 map->show(view_overall(view, map->measure)).text);
    draw_heading(&area, map->title, remark);
    struct area axis = cut_left(&area, AXIS);
    struct area span = cut_bottom(&area, 1);
    struct points points = view_points(view, console->pace, map->measure);
    double top = map->show == show_share ? 1 : points_peak(&points, area.width);
    put(&axis, STYLE_FAINT, "%*s", AXIS - 1,
        map->show == show_share ? "100%" : map->show(top).text);
    draw_graph(area, &points, top, map->style);
    put_cell(&span, span.width - 3, STYLE_FAINT, "%s ago",
             format_duration((uint64_t)(area.width * pace_ms(console->pace))).text);
    put(&span, STYLE_FAINT, "now");
}

static void draw_charts(const struct console *console, struct area area)
{
    int rows = area.height >= 24 ? 3 : area.height >= 10 ? 2 : area.height >= 3;
    for (size_t first = 0; rows > 0; rows--, first += 2) {
        struct area row = cut_top(&area, area.height / rows);
        draw_chart(console, cut_left(&row, (row.width - GUTTER) / 2), &charts[first]);
        cut_left(&row, GUTTER);
        draw_chart(console, row, &charts[first + 1]);
    }
}

static void put_advice(const struct view *view, struct area *line)
{
    const struct what_if *what_if = view->what_if;
    enum shadow_id best = SHADOW_TWIN;
    for (enum shadow_id id = 0; id < SHADOW_SIZES; id++)
        if (what_if_matters(&what_if[id], id) && what_if[id].hit_ratio > what_if[best].hit_ratio)
            best = id;
    if (what_if[best].hit_ratio < what_if[SHADOW_TWIN].hit_ratio + GAIN_WORTH_MENTION)
        best = SHADOW_SIZES + 1;
    double gain = what_if[best].hit_ratio - what_if[SHADOW_TWIN].hit_ratio;
    char label[32];
    what_if_label(&what_if[best], best, label, sizeof label);
    if (gain < GAIN_WORTH_MENTION)
        put(line, STYLE_GOOD, "No other setting would add much.");
    else
        put(line, STYLE_WARNING, "With %s, about %.0f more would (see 4).", label, 100 * gain);
}

static void draw_verdict(const struct view *view, struct area line)
{
    double ratio = view_now(view, metric_hit_ratio);
    if (view->counters[COUNT_requests] == 0)
        put(&line, STYLE_STRONG, "No request has come yet. ");
    else if (ratio < 0)
        put(&line, STYLE_STRONG, "It is quiet just now. ");
    else
        put(&line, STYLE_STRONG, "%.0f of 100 requests hit. ", 100 * ratio);
    if (view->can_tell && ratio >= 0)
        put_advice(view, &line);
}

static struct area labelled_line(struct area *area, const char *label)
{
    struct area line = cut_top(area, 1);
    put_cell(&line, LABEL, STYLE_TITLE, "%s", label);
    return line;
}

static void draw_totals(const struct view *view, struct area *area)
{
    const uint64_t *counters = view->counters;
    struct area line = labelled_line(area, "Saved");
    put(&line, STYLE_STRONG, "%s requests and %s", format_count(counters[COUNT_hits]).text,
        format_size(counters[COUNT_hit_bytes]).text);
    put(&line, STYLE_PLAIN, " in %s; ",
        format_duration((uint64_t)view->taken_ms - (uint64_t)view->started_ms).text);
    put(&line, counters[COUNT_errors] ? STYLE_WARNING : STYLE_PLAIN, "%s errors",
        format_count(counters[COUNT_errors]).text);
    const struct snapshot *last = series_back(&view->timeline.series[PACE_SECOND], 0);
    static const char *const names[] = {"median", "90%", "99%"};
    line = labelled_line(area, "Latency");
    for (size_t i = 0; i < 3; i++) {
        put(&line, STYLE_PLAIN, "%s ", names[i]);
        put(&line, STYLE_STRONG, "%s   ",
            show_microseconds(last && last->latency_us[2] ? last->latency_us[i] : -1.0).text);
    }
}

static void draw_gauges(const struct view *view, struct area *area)
{
    int width = area->width / 4;
    struct area line = labelled_line(area, "Memory");
    put_bar(&line, width, (double)view->used_bytes / (double)view->capacity_bytes, STYLE_TITLE);
    put(&line, STYLE_STRONG, " %s", format_size(view->used_bytes).text);
    put(&line, STYLE_PLAIN, " of %s, in %s objects", format_size(view->capacity_bytes).text,
        format_count(view->objects).text);
    if (view->disk.capacity) {
        line = labelled_line(area, "Disk");
        put_bar(&line, width, (double)view->disk.used / (double)view->disk.capacity,
                view->disk.failure ? STYLE_BAD : STYLE_TITLE);
        put(&line, STYLE_STRONG, " %s", format_size(view->disk.used).text);
        put(&line, STYLE_PLAIN, " of %s, in %s objects%s", format_size(view->disk.capacity).text,
            format_count(view->disk.objects).text, view->disk.loading ? " so far" : "");
    }
    const struct survey *survey = &view->survey;
    double cold =
        survey->all.bytes ? (double)survey_cold(survey).bytes / (double)survey->all.bytes : 0;
    line = labelled_line(area, "Cold");
    put_bar(&line, width, cold, heat_style(FIRST_COLD_LEVEL));
    if (!survey->cold_after) {
        put(&line, STYLE_FAINT, " too few hits yet to tell what is cold");
        return;
    }
    put(&line, STYLE_STRONG, " %s", show_share(cold).text);
    put(&line, STYLE_PLAIN, " of bytes have been idle for over %s",
        show_ticks(survey->cold_after).text);
}

static void draw_strip(const struct view *view, struct area *area)
{
    struct area line = labelled_line(area, "Stack");
    int width = line.width;
    for (int column = 0; column < width; column++) {
        int level =
            heat_level(view->survey.strip[column * STRIP_BANDS / width], view->survey.cold_after);
        put_repeated(&line, view->objects ? heat_style(level) : STYLE_FAINT,
                     view->objects ? heat_glyph(level) : glyphs->shades[0], 1);
    }
    line = labelled_line(area, "");
    if (view->has_distance) {
        int column = (int)position_at_distance((uint32_t)width - 1, view->distance);
        bool label_fits = width - column > 10;
        cut_left(&line, label_fits ? column : column - 9);
        if (label_fits)
            put(&line, STYLE_STRONG, "%s D %s", glyphs->pointer,
                format_ratio(view->distance, SHARE_WHOLE).text);
        else
            put(&line, STYLE_STRONG, "D %6s %s", format_ratio(view->distance, SHARE_WHOLE).text,
                glyphs->pointer);
    }
    line = labelled_line(area, "");
    put(&line, STYLE_FAINT, "top   policy %s;  ", view->policy);
    for (int level = 0; level < HEAT_LEVELS; level++) {
        put(&line, STYLE_FAINT, "%s", level ? "" : "just used ");
        put_repeated(&line, heat_style(level), heat_glyph(level), 1);
    }
    put_cell(&line, line.width - 6, STYLE_FAINT, " cold");
    put(&line, STYLE_FAINT, "bottom");
}

static void draw(struct console *console, struct area area)
{
    const struct view *view = &console->view;
    struct area facts =
        cut_bottom(&area, FACT_LINES - (area.height < 30) + (view->disk.capacity > 0));
    cut_top(&area, area.height > 20);
    draw_verdict(view, cut_top(&area, area.height > 12 ? 2 : 1));
    draw_charts(console, area);
    cut_top(&facts, facts.height > 8 + (view->disk.capacity > 0));
    draw_totals(view, &facts);
    draw_gauges(view, &facts);
    cut_top(&facts, 1);
    draw_strip(view, &facts);
}

const struct screen overview_screen = {"Overview", draw, NULL, press_time_span};
