/* What is going cold, where in the stack, and how long it stays. */
#include "tui/console/screen.h"

enum {
    DEPTH_LABEL = 9,
    GUTTER = 2,
    CLASS_TABLE = 48
};

static double cold_never_hit(const struct snapshot *older, const struct snapshot *newer)
{
    return newer->cold_bytes[0];
}

static double cold_hit_once(const struct snapshot *older, const struct snapshot *newer)
{
    return newer->cold_bytes[1];
}

static double cold_hit_more(const struct snapshot *older, const struct snapshot *newer)
{
    return newer->cold_bytes[2];
}

static const struct {
    const char *name;
    metric *cold;
} classes[HIT_CLASSES] = {
    {"never hit", cold_never_hit}, {"hit once", cold_hit_once}, {"hit more", cold_hit_more}};

/* One line of the map: `count` bands of depth from `first` on. */
struct depth_row {
    int first, count;
};

static void put_cells(const struct survey *survey, struct area *line, struct depth_row row,
                      int cell)
{
    double counts[IDLE_BANDS] = {0};
    double total = 0;
    for (int depth = row.first; depth < row.first + row.count; depth++) {
        for (unsigned band = 0; band < IDLE_BANDS; band++) {
            counts[band] += survey->by_depth_and_idle[depth][band];
            total += survey->by_depth_and_idle[depth][band];
        }
    }
    for (unsigned band = 0; band < IDLE_BANDS; band++) {
        double share = total > 0 ? counts[band] / total : 0;
        int shade = share > 0.5 ? 4 : share > 0.25 ? 3 : share > 0.08 ? 2 : share > 0;
        uint64_t middle =
            (idle_band_start(band) + idle_band_start(band + (band + 1 < IDLE_BANDS))) / 2;
        struct area place = cut_left(line, cell);
        put_repeated(&place,
                     shade ? heat_style(heat_level(middle, survey->cold_after)) : STYLE_FAINT,
                     glyphs->shades[shade], shade ? cell : 1);
    }
}

static double share_of_hits(const struct measures *measures, struct depth_row row)
{
    double own = 0;
    double total = 0;
    for (int depth = 0; depth < DEPTH_BANDS; depth++) {
        total += (double)measures->hits_by_depth[depth];
        own += depth >= row.first && depth < row.first + row.count
                   ? (double)measures->hits_by_depth[depth]
                   : 0;
    }
    return total > 0 ? own / total : -1;
}

static void draw_depth_row(const struct view *view, struct area line, struct area hits,
                           struct depth_row row, double peak)
{
    uint32_t entry =
        position_at_distance(SHARE_WHOLE - 1, view->distance) / (SHARE_WHOLE / DEPTH_BANDS);
    bool has_line =
        view->has_distance && (int)entry >= row.first && (int)entry < row.first + row.count;
    put(&line, STYLE_STRONG, has_line ? "D " : "  ");
    if (row.first == 0 || row.first + row.count == DEPTH_BANDS)
        put_cell(&line, DEPTH_LABEL - 2, STYLE_FAINT, "%6s", row.first ? "bottom" : "top");
    else
        put_cell(&line, DEPTH_LABEL - 2, STYLE_FAINT, "%5d%%", row.first * 100 / DEPTH_BANDS);
    put_cells(&view->survey, &line, row, line.width / IDLE_BANDS);
    double share = share_of_hits(&view->measures, row);
    put(&hits, STYLE_PLAIN, "%6s ", show_share(share).text);
    put_bar(&hits, hits.width, share / peak, STYLE_GOOD);
}

static void draw_map(const struct view *view, struct area area)
{
    int cell = area.width * 3 / 4 / (IDLE_BANDS + 2);
    struct area map = cut_left(&area, DEPTH_LABEL + cell * IDLE_BANDS);
    cut_left(&area, GUTTER);
    draw_heading(&map, "Objects by depth and idle time", "");
    draw_heading(&area, "Hits by depth", "");
    struct area axis = cut_top(&map, 1);
    cut_top(&area, 1);
    put_cell(&axis, DEPTH_LABEL, STYLE_FAINT, "    idle");
    int bands_a_label = cell > 5 ? 1 : cell > 2 ? 2 : 3;
    for (int band = 0; band < IDLE_BANDS; band += bands_a_label)
        put_cell(&axis, cell * bands_a_label, STYLE_FAINT, "%s",
                 show_ticks(idle_band_start((unsigned)band)).text);
    int count = map.height >= DEPTH_BANDS ? 1 : map.height >= DEPTH_BANDS / 2 ? 2 : 4;
    double peak = 0.01;
    for (struct depth_row row = {0, count}; row.first < DEPTH_BANDS; row.first += count)
        peak =
            share_of_hits(&view->measures, row) > peak ? share_of_hits(&view->measures, row) : peak;
    for (struct depth_row row = {0, count}; row.first < DEPTH_BANDS; row.first += count)
        draw_depth_row(view, cut_top(&map, 1), cut_top(&area, 1), row, peak);
}

static void put_class(const struct view *view, struct area line, unsigned class)
{
    const struct survey *survey = &view->survey;
    const struct lingering *linger = &view->measures.linger[class];
    double known = survey->cold_after != 0;
    put_cell(&line, 10, STYLE_STRONG, "%s", classes[class].name);
    put(&line, STYLE_PLAIN, "%6s %8s %8s %10s",
        format_ratio((double)survey->cold[class].bytes, known * (double)survey->all.bytes).text,
        format_ratio((double)survey->cold[class].objects, known * (double)survey->all.objects).text,
        linger->objects ? show_ticks(linger->ticks / linger->objects).text : "-",
        linger->objects ? format_count(linger->requests / linger->objects).text : "-");
}

static void draw_classes(const struct console *console, struct area area)
{
    const struct view *view = &console->view;
    char remark[64] = "(too few hits yet to tell)";
    if (!view->survey.is_full)
        snprintf(remark, sizeof remark, "(none: the cache is not full)");
    else if (view->survey.cold_after)
        snprintf(remark, sizeof remark, "(cold means idle for over %s)",
                 show_ticks(view->survey.cold_after).text);
    draw_heading(&area, "Cold pollution and linger", remark);
    struct area table = cut_left(&area, CLASS_TABLE);
    struct points points[HIT_CLASSES];
    double top = 0.05;
    for (unsigned class = 0; class < HIT_CLASSES; class ++) {
        points[class] = view_points(view, console->pace, classes[class].cold);
        top = points_peak(&points[class], area.width) > top
                  ? points_peak(&points[class], area.width)
                  : top;
    }
    struct area line = cut_top(&table, 1);
    put(&line, STYLE_FAINT, "%16s %8s %8s %10s", "COLD BYTES", "OBJECTS", "LINGER", "REQUESTS");
    line = cut_top(&area, 1);
    put(&line, STYLE_FAINT, "cold bytes: last %s, to %.0f%%",
        format_duration((uint64_t)(area.width * pace_ms(console->pace))).text, 100 * top);
    int height = area.height / HIT_CLASSES;
    for (unsigned class = 0; class < HIT_CLASSES; class ++) {
        struct area rows = cut_top(&table, height);
        put_class(view, cut_bottom(&rows, 1), class);
        draw_graph(cut_top(&area, height), &points[class], top,
                   heat_style(FIRST_COLD_LEVEL + (int)class % 2));
    }
}

static void draw_legend(struct area line)
{
    static const char *const shares[] = {"a few", "over 8%", "over 25%", "over half of the row"};
    cut_left(&line, 2);
    for (int shade = 1; shade <= 4; shade++) {
        put_repeated(&line, STYLE_PLAIN, glyphs->shades[shade], 1);
        put(&line, STYLE_FAINT, " %s  ", shares[shade - 1]);
    }
    put(&line, heat_style(0), "in use ");
    put(&line, heat_style(FIRST_COLD_LEVEL - 1), "idle ");
    put(&line, heat_style(HEAT_LEVELS - 1), "cold");
}

static void draw(struct console *console, struct area area)
{
    draw_paragraph(
        &area, STYLE_STRONG,
        console->view.survey.is_full
            ? "Look for cold objects high in the stack: they hold room that earns no hits."
            : "Nothing counts as cold until the cache is full: there is room for everything.");
    int rows = area.height >= 34   ? DEPTH_BANDS
               : area.height >= 18 ? DEPTH_BANDS / 2
                                   : DEPTH_BANDS / 4;
    cut_top(&area, area.height > 21);
    draw_map(&console->view, cut_top(&area, rows + 2));
    draw_legend(cut_top(&area, 1));
    cut_top(&area, area.height > 8);
    draw_classes(console, area);
}

const struct screen aging_screen = {"Aging", draw, NULL, press_time_span};
