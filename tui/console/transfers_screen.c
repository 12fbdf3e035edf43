/* The transfers screen: the downloads and tunnels under way. */
#include "tui/console/charts.h"
#include "tui/console/screen.h"

enum {
    WIDE = 120,
    CLIENT_WIDTH = 16,
    BAR_WIDTH = 20,
};

static struct transfers transfers;
static int first_shown;

static void refresh_transfers(struct console *console)
{
    transfers_read(&transfers, &console->instance->segment);
    transfers.count = console->running ? transfers.count : 0;
    first_shown = first_shown < (int)transfers.count ? first_shown : 0;
}

static enum style style_of(const struct transfer_row *row)
{
    return row->source == FROM_TUNNEL || row->source == FROM_WAITING ? STYLE_PLAIN
           : row->source == FROM_ORIGIN                              ? STYLE_TITLE
                                                                     : STYLE_GOOD;
}

static void put_wide_columns(struct area *line, const struct view *view,
                             const struct transfer_row *row)
{
    bool has_total = row->total != TOTAL_UNKNOWN && row->total >= row->bytes && row->total > 0;
    struct area bar = cut_left(line, BAR_WIDTH + 1);
    if (has_total)
        put_bar(&bar, BAR_WIDTH, (double)row->bytes / (double)row->total, style_of(row));
    put(line, STYLE_PLAIN, "%5s %5s %5s ", has_total ? format_size(row->total).text : "-",
        format_duration(((uint64_t)view->taken_ms - (uint64_t)row->began_ms) / 1000 * 1000).text,
        has_total && row->bytes_per_second
            ? format_duration((row->total - row->bytes) / row->bytes_per_second * 1000).text
            : "-");
}

static void draw_transfer(const struct view *view, struct area line,
                          const struct transfer_view *each)
{
    const struct transfer_row *row = &each->row;
    bool wide = line.width >= WIDE;
    put_cell(&line, wide ? 2 * CLIENT_WIDTH - 6 : CLIENT_WIDTH,
             row->has_client ? STYLE_PLAIN : STYLE_FAINT, "%s", each->client);
    put(&line, style_of(row), "%-7s", transfer_source_name(row));
    put_cell(&line, 4, STYLE_STRONG, "%s%s", each->followers ? "+" : "",
             each->followers ? format_count(each->followers).text : "");
    put(&line, STYLE_STRONG, "%5s/s ", format_size(row->bytes_per_second).text);
    put(&line, STYLE_PLAIN, "%5s %4s ", format_size(row->bytes + row->uploaded_bytes).text,
        transfer_progress(row).text);
    if (wide)
        put_wide_columns(&line, view, row);
    if (row->uploaded_bytes)
        put(&line, STYLE_FAINT, "%s ", row->method);
    put(&line, STYLE_FAINT, "%s", each->remark);
    put_url(&line, STYLE_PLAIN, row->url);
}

static void draw_titles(struct area line)
{
    bool wide = line.width >= WIDE;
    put_cell(&line, wide ? 2 * CLIENT_WIDTH - 6 : CLIENT_WIDTH, STYLE_FAINT, "CLIENT");
    put(&line, STYLE_FAINT, "%-11s%7s %5s %4s ", "SOURCE", "RATE", "BYTES", "DONE");
    if (wide)
        put(&line, STYLE_FAINT, "%*s %5s %5s ", BAR_WIDTH + 6, "OF", "TIME", "LEFT");
    put(&line, STYLE_FAINT, "URL");
}

static void draw(struct console *console, struct area area)
{
    char text[200];
    draw_chart(console, cut_top(&area, area.height / 4), &chart_of_bytes);
    transfers_describe(&transfers.totals, text, sizeof text);
    draw_heading(&area, "Under way", transfers.count ? text : "");
    if (transfers.count == 0) {
        draw_paragraph(&area, STYLE_FAINT,
                       "No download or tunnel just now. Short requests are on the Traffic screen.");
        return;
    }
    draw_titles(cut_top(&area, 1));
    for (size_t i = (size_t)first_shown; i < transfers.count && area.height > 0; i++)
        draw_transfer(&console->view, cut_top(&area, 1), &transfers.items[i]);
}

static void press(struct console *console, int key)
{
    press_time_span(console, key);
    first_shown = key_scroll(key, first_shown, (int)transfers.count);
}

const struct screen transfers_screen = {"Transfers", draw, refresh_transfers, press};
