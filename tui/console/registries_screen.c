/* What each registry has served and saved. */
#include "tui/console/screen.h"
#include "tui/savings.h"

static void draw_registry(struct area line, const struct registry_view *registry, int bar)
{
    put_cell(&line, 14, STYLE_STRONG, "%s", registry->name);
    put(&line, STYLE_PLAIN, "%-5s %9s %6s ", registry->kind, format_count(registry->requests).text,
        format_size(registry->bytes).text);
    put(&line, registry->saved_bytes < 0 ? STYLE_BAD : STYLE_GOOD, "%6s ",
        format_saving(registry->saved_bytes).text);
    put_bar(&line, bar,
            registry->bytes ? (double)registry->saved_bytes / (double)registry->bytes : 0,
            STYLE_GOOD);
    put(&line, STYLE_PLAIN, " %6s",
        format_saved_share(registry->saved_bytes, registry->bytes).text);
    put(&line, registry->covered ? STYLE_WARNING : STYLE_PLAIN, " %7s",
        format_count(registry->covered).text);
    put(&line, registry->mismatches ? STYLE_BAD : STYLE_PLAIN, " %7s",
        format_count(registry->mismatches).text);
}

static void draw(struct console *console, struct area area)
{
    enum {
        OTHER_COLUMNS = 68
    };
    const struct registries *registries = &console->view.registries;
    int bar = area.width > OTHER_COLUMNS + 30 ? 30
              : area.width > OTHER_COLUMNS    ? area.width - OTHER_COLUMNS
                                              : 0;
    draw_heading(&area, "Registries", "since the start");
    if (registries->count == 0) {
        draw_paragraph(&area, STYLE_PLAIN,
                       "None. cachectl-registries(7) shows how to cache packages and images.");
        return;
    }
    struct area line = cut_top(&area, 1);
    put(&line, STYLE_FAINT, "%-14s%-5s %9s %6s %6s %*s %7s %7s", "NAME", "KIND", "REQUESTS", "SENT",
        "SAVED", bar + 7, "", "OUTAGE", "DAMAGED");
    for (size_t i = 0; i < registries->count; i++)
        draw_registry(cut_top(&area, 1), &registries->items[i], bar);
    cut_top(&area, 1);
    draw_paragraph(&area, STYLE_FAINT, "\"cachectl setup\" prints what to run on a client.");
}

static bool is_in_use(const struct view *view)
{
    return view->registries.count > 0;
}

const struct screen registries_screen = {"Registries", draw, NULL, NULL, is_in_use};
