/* The overview screen: hit ratios, totals and gauges. */
#include "tui/console/charts.h"
#include "tui/savings.h"

enum {
    LABEL = 10,
    FACT_LINES = 9
};

static void draw_activity(const struct view *view, struct area line)
{
    double hits = view_now(view, metric_hit_ratio);
    double bytes = view_now(view, metric_byte_hit_ratio);
    char transfers[200];
    transfers_describe(&view->transfers, transfers, sizeof transfers);
    double lost = view_now(view, metric_lost_bytes);
    if (lost > 0)
        put(&line, STYLE_BAD, "A net loss of %s a second. ", show_size(lost).text);
    else if (hits >= 0 && bytes >= 0)
        put(&line, STYLE_STRONG, "Hits: %.0f%% of requests, %.0f%% of bytes. ", 100 * hits,
            100 * bytes);
    else if (hits >= 0)
        put(&line, STYLE_STRONG, "Hits: %.0f%% of requests. ", 100 * hits);
    if (view->transfers.downloads + view->transfers.tunnels > 0)
        put(&line, hits >= 0 ? STYLE_PLAIN : STYLE_STRONG, "%s.", transfers);
    else if (view->counters[COUNT_requests] == 0)
        put(&line, STYLE_STRONG, "No request has come yet.");
    else if (hits < 0 && lost <= 0)
        put(&line, STYLE_STRONG,
            view_now(view, metric_moved_bytes) > 0 || view_now(view, metric_requests) > 0
                ? "Nothing is under way just now."
                : "It is quiet just now.");
}

static void draw_headline(const struct view *view, struct area *area)
{
    draw_activity(view, cut_top(area, 1));
    if (view->advice.setting)
        draw_paragraph(area, STYLE_WARNING, view->advice.sentence);
    else if (view->can_tell)
        draw_paragraph(area, STYLE_GOOD, "No other size or policy would save much more.");
    cut_top(area, area->height > 10);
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
    int64_t saved = net_saving(counters[COUNT_delivered_bytes], counters[COUNT_fetched_bytes]);
    put(&line, STYLE_STRONG, "%s", format_counted(counters[COUNT_hits], "request").text);
    if (saved < 0)
        put(&line, STYLE_BAD, ", but %s", describe_saving(saved).text);
    else
        put(&line, STYLE_STRONG, " and %s", format_saving(saved).text);
    put(&line, STYLE_PLAIN, " in %s; ",
        format_duration((uint64_t)view->taken_ms - (uint64_t)view->started_ms).text);
    if (counters[COUNT_undelivered_bytes] > 0)
        put(&line, STYLE_PLAIN, "%s undelivered; ",
            format_size(counters[COUNT_undelivered_bytes]).text);
    put(&line, counters[COUNT_errors] ? STYLE_WARNING : STYLE_PLAIN, "%s",
        format_counted(counters[COUNT_errors], "error").text);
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
    put(&line, STYLE_PLAIN, " of %s, in %s", format_size(view->capacity_bytes).text,
        format_counted(view->objects, "object").text);
    if (view->disk.capacity) {
        line = labelled_line(area, "Disk");
        put_bar(&line, width, (double)view->disk.used / (double)view->disk.capacity,
                view->disk.failure ? STYLE_BAD : STYLE_TITLE);
        put(&line, STYLE_STRONG, " %s", format_size(view->disk.used).text);
        put(&line, STYLE_PLAIN, " of %s, in %s%s", format_size(view->disk.capacity).text,
            format_counted(view->disk.objects, "object").text, view->disk.loading ? " so far" : "");
    }
    const struct survey *survey = &view->survey;
    double cold =
        survey->all.bytes ? (double)survey_cold(survey).bytes / (double)survey->all.bytes : 0;
    line = labelled_line(area, "Cold");
    put_bar(&line, width, cold, heat_style(FIRST_COLD_LEVEL));
    if (!survey->is_full || !survey->cold_after) {
        put(&line, STYLE_FAINT,
            survey->is_full ? " too few hits yet to tell what is cold"
                            : " none: the cache is not full");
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
        struct figure distance = format_ratio(view->distance, SHARE_WHOLE);
        bool label_fits = width - column > 10;
        cut_left(&line, label_fits ? column : column - 9);
        if (label_fits)
            put(&line, STYLE_STRONG, "%s D %s", glyphs->pointer, distance.text);
        else
            put(&line, STYLE_STRONG, "%*sD %s %s", 6 - (int)strlen(distance.text), "",
                distance.text, glyphs->pointer);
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
    struct area figures =
        cut_bottom(&area, FACT_LINES - (area.height < 30) + (view->disk.capacity > 0));
    cut_top(&area, area.height > 20);
    if (console->running)
        draw_headline(view, &area);
    draw_charts(console, area);
    cut_top(&figures, figures.height > 8 + (view->disk.capacity > 0));
    draw_totals(view, &figures);
    draw_gauges(view, &figures);
    cut_top(&figures, 1);
    draw_strip(view, &figures);
}

const struct screen overview_screen = {"Overview", draw, NULL, press_time_span};
