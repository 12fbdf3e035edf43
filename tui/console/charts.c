#include "tui/console/charts.h"

enum {
    GUTTER = 2,
    AXIS = 6
};

static double metric_slow_latency(const struct snapshot *older, const struct snapshot *newer)
{
    return newer->latency_us[2] ? newer->latency_us[2] : -1.0;
}

static double metric_cold(const struct snapshot *older, const struct snapshot *newer)
{
    return newer->cold_bytes[0] + newer->cold_bytes[1] + newer->cold_bytes[2];
}

static double metric_tunnelled(const struct snapshot *older, const struct snapshot *newer)
{
    return metric_rate(newer->tunnel_bytes - older->tunnel_bytes, older, newer);
}

struct chart {
    const char *title;
    metric *measure;
    struct figure (*show)(double value);
    enum style style;
    bool has_overall;
};

const struct chart chart_of_bytes = {"Bytes a second", metric_moved_bytes, show_size, STYLE_TITLE,
                                     true};

/* Two to a row, the most telling first. */
static const struct chart *const charts[] = {
    &(const struct chart){"Hit ratio", metric_hit_ratio, show_share, STYLE_GOOD, true},
    &(const struct chart){"Byte hits", metric_byte_hit_ratio, show_share, STYLE_GOOD, true},
    &(const struct chart){"Requests a second", metric_requests, show_count, STYLE_TITLE, true},
    &chart_of_bytes,
    &(const struct chart){"Saved a second", metric_saved_bytes, show_size, STYLE_GOOD, true},
    &(const struct chart){"Tunnelled a second", metric_tunnelled, show_size, STYLE_TITLE, true},
    &(const struct chart){"Latency, 99th percentile", metric_slow_latency, show_microseconds,
                          STYLE_WARNING},
    &(const struct chart){"Cold pollution", metric_cold, show_share, STYLE_HEAT + FIRST_COLD_LEVEL},
};

void draw_chart(const struct console *console, struct area area, const struct chart *chart)
{
    const struct view *view = &console->view;
    char remark[80];
    int length =
        snprintf(remark, sizeof remark, "%s now", chart->show(view_now(view, chart->measure)).text);
    if (chart->has_overall)
        snprintf(remark + length, sizeof remark - (size_t)length, ", %s overall",
                 chart->show(view_overall(view, chart->measure)).text);
    draw_heading(&area, chart->title, remark);
    struct area axis = cut_left(&area, AXIS);
    struct area span = cut_bottom(&area, 1);
    struct points points = view_points(view, console->pace, chart->measure);
    double top = chart->show == show_share ? 1 : points_peak(&points, area.width);
    put(&axis, STYLE_FAINT, "%*s", AXIS - 1,
        chart->show == show_share ? "100%" : chart->show(top).text);
    draw_graph(area, &points, top, chart->style);
    put_cell(&span, span.width - 3, STYLE_FAINT, "%s ago",
             format_duration((uint64_t)(area.width * pace_ms(console->pace))).text);
    put(&span, STYLE_FAINT, "now");
}

void draw_charts(const struct console *console, struct area area)
{
    int rows = area.height >= 32   ? 4
               : area.height >= 21 ? 3
               : area.height >= 8  ? 2
                                   : area.height >= 3;
    for (size_t first = 0; rows > 0; rows--, first += 2) {
        struct area row = cut_top(&area, area.height / rows);
        draw_chart(console, cut_left(&row, (row.width - GUTTER) / 2), charts[first]);
        cut_left(&row, GUTTER);
        draw_chart(console, row, charts[first + 1]);
    }
}
