/* Which hosts would be worth inspecting, and which clients refuse to be. */
#include <time.h>

#include "tui/console/screen.h"

static void draw_refusals(const struct view *view, struct area *area)
{
    const struct https *https = &view->https;
    int rows = (area->height - 8) / 2;
    draw_heading(area, "Clients that refuse our certificate", "");
    struct area line = cut_top(area, 1);
    put(&line, STYLE_FAINT, "%6s %6s  %-16s %-24s %s", "TIMES", "AGO", "CLIENT", "HOST",
        "WHAT IT DID");
    for (size_t i = 0; i < https->refusal_count && (i == 0 || (int)i < rows); i++) {
        const struct certificate_refusal *refusal = &https->refusals[i];
        char client[64];
        client_text(refusal->client, client);
        line = cut_top(area, 1);
        put(&line, STYLE_BAD, "%6s ", format_count(refusal->count).text);
        put(&line, STYLE_PLAIN, "%6s  %-16s %-24s %s",
            format_duration(((uint64_t)view->taken_ms - (uint64_t)refusal->last_ms) / 1000 * 1000)
                .text,
            client, refusal->host, refusal->reason);
    }
    draw_paragraph(area, STYLE_STRONG,
                   "Install the authority there (\"cachectl ca\" prints it), or leave that client "
                   "out of [inspect] clients. See cachectl-https(7).");
    cut_top(area, 1);
}

static void draw_hosts(const struct view *view, struct area area)
{
    const struct https *https = &view->https;
    draw_heading(&area, "Tunnelled, and so never cached", "(name the busiest in [inspect] hosts)");
    struct area line = cut_top(&area, 1);
    put(&line, STYLE_FAINT, "%8s %6s %9s  %s", "BYTES", "SHARE", "TUNNELS", "HOST");
    for (const struct tunnel_host *host = https->hosts; host < https->hosts + https->host_count;
         host++) {
        line = cut_top(&area, 1);
        put(&line, STYLE_STRONG, "%8s ", format_size(host->bytes).text);
        put(&line, STYLE_PLAIN, "%6s %9s  %s",
            format_ratio((double)host->bytes, (double)view->counters[COUNT_tunnel_bytes]).text,
            format_count(host->tunnels).text, host->name);
    }
    if (https->host_count == 0)
        draw_paragraph(&area, STYLE_FAINT, "None yet.");
}

static void draw(struct console *console, struct area area)
{
    const struct view *view = &console->view;
    int64_t ends_at = view->https.authority_ends_at;
    struct area line = cut_top(&area, 1);
    if (ends_at)
        put(&line, STYLE_PLAIN, "Tunnels inspected: %s. The authority lasts for another %s.",
            format_count(view->counters[COUNT_inspected]).text,
            format_duration(ends_at > time(NULL) ? (uint64_t)(ends_at - time(NULL)) * 1000 : 0)
                .text);
    else
        put(&line, STYLE_PLAIN,
            "No host is inspected. cachectl-https(7) says what that would save, and cost.");
    cut_top(&area, 1);
    if (view->https.refusal_count > 0)
        draw_refusals(view, &area);
    draw_hosts(view, area);
}

static bool is_in_use(const struct view *view)
{
    return view->https.authority_ends_at || view->https.host_count > 0;
}

const struct screen https_screen = {"HTTPS", draw, NULL, NULL, is_in_use};
