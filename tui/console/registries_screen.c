/* What each registry has served and saved. */
#include "tui/console/screen.h"

static void draw_saving(struct area line, const struct saving *saving, int bar)
{
    put_cell(&line, 14, STYLE_STRONG, "%s", saving->name);
    put(&line, STYLE_PLAIN, "%-5s %9s %6s ", saving->kind, format_count(saving->requests).text,
        format_size(saving->bytes).text);
    put(&line, STYLE_GOOD, "%6s ", format_size(saving->saved_bytes).text);
    put_bar(&line, bar, saving->bytes ? (double)saving->saved_bytes / (double)saving->bytes : 0,
            STYLE_GOOD);
    put(&line, STYLE_PLAIN, " %6s",
        format_ratio((double)saving->saved_bytes, (double)saving->bytes).text);
    put(&line, saving->covered ? STYLE_WARNING : STYLE_PLAIN, " %7s",
        format_count(saving->covered).text);
    put(&line, saving->mismatches ? STYLE_BAD : STYLE_PLAIN, " %7s",
        format_count(saving->mismatches).text);
}

static void draw(struct console *console, struct area area)
{
    enum {
        OTHER_COLUMNS = 68
    };
    const struct savings *savings = &console->view.savings;
    int bar = area.width > OTHER_COLUMNS + 30 ? 30
              : area.width > OTHER_COLUMNS    ? area.width - OTHER_COLUMNS
                                              : 0;
    draw_heading(&area, "Registries", "since the start");
    if (savings->count == 0) {
        draw_paragraph(&area, STYLE_PLAIN,
                       "None. cachectl-registries(7) shows how to cache packages and images.");
        return;
    }
    struct area line = cut_top(&area, 1);
    put(&line, STYLE_FAINT, "%-14s%-5s %9s %6s %6s %*s %7s %7s", "NAME", "KIND", "REQUESTS", "SENT",
        "SAVED", bar + 7, "", "OUTAGE", "DAMAGED");
    for (size_t i = 0; i < savings->count; i++)
        draw_saving(cut_top(&area, 1), &savings->items[i], bar);
    cut_top(&area, 1);
    draw_paragraph(&area, STYLE_FAINT, "\"cachectl setup\" prints what to run on a client.");
}

static bool is_in_use(const struct view *view)
{
    return view->savings.count > 0;
}

const struct screen registries_screen = {"Registries", draw, NULL, NULL, is_in_use};
