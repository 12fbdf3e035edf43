/* The nodes of this region and its neighbours. */
#include <strings.h>

#include "tui/console/screen.h"
#include "tui/nodes.h"

enum {
    TOTALS = 5,
    NAME_WIDTH_MAX = 24,
};

static struct nodes nodes;
static int first_shown;

static void refresh_nodes(struct console *console)
{
    nodes_read(&nodes, &console->instance->segment);
}

static int name_width(void)
{
    return nodes.name_width < NAME_WIDTH_MAX ? nodes.name_width + 1 : NAME_WIDTH_MAX;
}

static void draw_node(struct area line, const struct node_view *view)
{
    const struct node *node = &view->node;
    double load = node->queue_limit ? (double)node->queue / node->queue_limit : 0;
    put_cell(&line, name_width(), view->is_self ? STYLE_STRONG : STYLE_PLAIN, "%s", node->name);
    put(&line, node->up ? STYLE_GOOD : STYLE_BAD, " %-5s", node_state(view));
    put_bar(&line, 8, node->up ? load : 0, load > 0.85 ? STYLE_BAD : STYLE_GOOD);
    put(&line, node->up ? STYLE_PLAIN : STYLE_FAINT, " %5u %10s %10s %7s  %s", node->queue,
        format_count(node->objects).text, view->is_self ? "-" : format_count(view->hits).text,
        format_size(node->summary_bytes).text, node->topics);
}

static void draw_region_heading(struct area *area, const struct node *first)
{
    unsigned count = 0;
    unsigned up = 0;
    for (uint32_t i = 0; i < nodes.count; i++) {
        bool within = strcasecmp(nodes.items[i].node.region, first->region) == 0;
        count += within;
        up += within && nodes.items[i].node.up;
    }
    char remark[64];
    snprintf(remark, sizeof remark, "(%s; %u of %u up)",
             strcasecmp(first->region, nodes.items[0].node.region) == 0 ? "this region"
                                                                        : "a neighbour",
             up, count);
    draw_heading(area, first->region, remark);
}

static void draw_totals(const struct view *view, struct area area)
{
    const uint64_t *counters = view->counters;
    draw_heading(&area, "Since the start", "");
    struct area line = cut_top(&area, 1);
    put(&line, STYLE_PLAIN, "Peers      %s, %s fetched for us, %s, %s",
        format_counted(counters[COUNT_peer_hits], "hit").text,
        format_count(counters[COUNT_peer_misses]).text,
        format_counted(counters[COUNT_peer_refusals], "refusal").text,
        format_counted(counters[COUNT_peer_failures], "failure").text);
    line = cut_top(&area, 1);
    put(&line, counters[COUNT_overloads] ? STYLE_WARNING : STYLE_PLAIN,
        "Load       %s from peers; %s handed over, %s got 503",
        format_counted(counters[COUNT_peer_requests], "request").text,
        format_count(counters[COUNT_handed_over]).text,
        format_count(counters[COUNT_overloads]).text);
    line = cut_top(&area, 1);
    put(&line, STYLE_PLAIN, "Metadata   %s about %s", format_size(nodes.metadata_bytes).text,
        format_counted(nodes.count - 1, "other node").text);
    line = cut_top(&area, 1);
    put(&line, nodes.connected ? STYLE_PLAIN : STYLE_BAD, "Redis      %s",
        nodes.connected ? "connected" : "cannot be reached; these are the nodes last known");
}

static void draw(struct console *console, struct area area)
{
    if (nodes.count == 0) {
        draw_paragraph(&area, STYLE_PLAIN,
                       "This instance is in no cluster. cachectl-cluster(7) shows how to make "
                       "several gateways act as one cache.");
        return;
    }
    draw_totals(&console->view, cut_bottom(&area, TOTALS));
    struct area line = cut_top(&area, 1);
    put(&line, STYLE_FAINT, "%-*s %-5s%-8s %5s %10s %10s %7s  %s", name_width(), "NODE", "",
        "QUEUE", "", "OBJECTS", "PEER HITS", "SUMMARY", "TOPICS");
    for (int i = first_shown; i < (int)nodes.count && area.height > 0; i++) {
        const struct node *node = &nodes.items[i].node;
        if (i == first_shown || strcasecmp(node->region, nodes.items[i - 1].node.region) != 0)
            draw_region_heading(&area, node);
        draw_node(cut_top(&area, 1), &nodes.items[i]);
    }
}

static void press(struct console *console, int key)
{
    first_shown = key_scroll(key, first_shown, (int)nodes.count);
}

static bool is_in_use(const struct view *view)
{
    return view->clustered;
}

const struct screen cluster_screen = {"Cluster", draw, refresh_nodes, press, is_in_use};
