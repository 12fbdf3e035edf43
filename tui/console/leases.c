/* What keeping copies fresh costs, and the leases that this server holds and grants. */
#include "tui/consistency.h"
#include "tui/console/screen.h"

static struct consistency now;

static void refresh_figures(struct console *console)
{
    consistency_read(&now, &console->instance->segment);
}

static void draw_costs(struct area *area, const struct view *view)
{
    draw_heading(area, "Keeping fresh", "since the start, in every mode");
    draw_figure(area, "Messages to and from origins and holders", format_count(now.messages));
    draw_figure(area, "Bytes in them", format_size(now.bytes));
    draw_figure(area, "Transfers", format_count(now.transfers));
    draw_figure(area, "Control messages, heartbeats included", format_count(now.control_messages));
    draw_figure(area, "Revalidations that found no change",
                format_count(now.needless_revalidations));
    draw_figure(area, "Invalidations received", format_count(view->counters[COUNT_invalidations]));
    cut_top(area, 1);
}

static void draw_granted(struct area *area, const struct view *view)
{
    draw_heading(area, "Granted", "");
    draw_figure(area, "Holders", format_count(now.holders));
    draw_figure(area, "Leases", format_count(now.leases_out));
    draw_figure(area, "Bytes of state", format_size(now.state_bytes));
    draw_figure(area, "Checks with the origin", format_count(view->counters[COUNT_lease_checks]));
    cut_top(area, 1);
}

static void draw_grantors(struct area area)
{
    draw_heading(&area, "Held", "");
    struct area line = cut_top(&area, 1);
    if (now.grantor_count == 0) {
        put(&line, STYLE_PLAIN, "None. cachectl-leases(7) shows how a [rule] asks for leases.");
        return;
    }
    put(&line, STYLE_FAINT, "%14s %10s %10s  %-9s %s", "LEASED", "POLLED", "LIMIT", "CHANNEL",
        "GRANTOR");
    for (const struct grantor_view *view = now.grantors; view < now.grantors + now.grantor_count;
         view++) {
        line = cut_top(&area, 1);
        put(&line, STYLE_STRONG, "%14s ", format_count(view->leased).text);
        put(&line, STYLE_PLAIN, "%10s %10s  ", format_count(view->polled).text,
            view->limit == UINT32_MAX ? "-" : format_count(view->limit).text);
        put(&line,
            view->trusted  ? STYLE_GOOD
            : view->needed ? STYLE_BAD
                           : STYLE_FAINT,
            "%-9s ",
            view->trusted  ? "up"
            : view->needed ? "down"
                           : "not used");
        put(&line, STYLE_PLAIN, "%s", view->url);
    }
}

static void draw(struct console *console, struct area area)
{
    draw_costs(&area, &console->view);
    if (now.granting)
        draw_granted(&area, &console->view);
    if (!now.granting || now.grantor_count > 0)
        draw_grantors(area);
}

static bool is_in_use(const struct view *view)
{
    return view->leasing;
}

const struct screen leases_screen = {"Leases", draw, refresh_figures, NULL, is_in_use};
