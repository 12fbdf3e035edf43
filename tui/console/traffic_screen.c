/* The latest requests, who makes them, and why replies are not stored. */
#include <stdlib.h>
#include <time.h>

#include "shm/base/clock.h"
#include "tui/console/screen.h"

enum {
    SHOWN_MAX = 128,
    GUTTER = 2,
    WIDE = 110
};

static struct logged_request latest[SHOWN_MAX + TAIL_LENGTH];
static size_t latest_count;
static char sought[ANSWER_MAX];

static int compare_newest_first(const void *left, const void *right)
{
    int64_t a = ((const struct logged_request *)left)->ended_ms;
    int64_t b = ((const struct logged_request *)right)->ended_ms;
    return (a < b) - (a > b);
}

static const char *reason_of(const struct view *view, const struct logged_request *logged_request)
{
    return logged_request->error[0] || logged_request->uncacheable_reason >= UNCACHEABLE_REASONS_MAX
               ? logged_request->error
               : view->uncacheable_texts[logged_request->uncacheable_reason].name;
}

static bool passes_filter(const struct view *view, const struct logged_request *logged_request)
{
    char client[64];
    char text[512];
    if (!*sought)
        return true;
    client_text(logged_request->client, client);
    snprintf(text, sizeof text, "%s %u %s %.24s %.8s %.*s", client, logged_request->status,
             verdict_name(logged_request->verdict), reason_of(view, logged_request),
             logged_request->method, logged_request->url_length, logged_request->url);
    return strcasestr(text, sought) != NULL;
}

static void refresh_tail(struct console *console)
{
    const struct segment *segment = &console->instance->segment;
    latest_count = 0;
    for (uint32_t slot = 0; slot < segment_slots_used(segment); slot++) {
        const struct traffic *traffic = &segment->slots[slot].traffic;
        uint64_t passed = traffic->passed;
        for (uint64_t back = 1; back < TAIL_LENGTH && back <= passed; back++)
            latest_count += traffic_read(traffic, passed - back, &latest[latest_count]) &&
                            passes_filter(&console->view, &latest[latest_count]);
        qsort(latest, latest_count, sizeof *latest, compare_newest_first);
        latest_count = latest_count < SHOWN_MAX ? latest_count : SHOWN_MAX;
    }
}

static enum style style_of(const struct logged_request *logged_request)
{
    if (logged_request->verdict <= VERDICT_RENEWED)
        return STYLE_GOOD;
    return logged_request->verdict == VERDICT_ERROR    ? STYLE_BAD
           : logged_request->verdict == VERDICT_STORED ? STYLE_TITLE
                                                       : STYLE_WARNING;
}

static void draw_request(const struct view *view, struct area line,
                         const struct logged_request *logged_request)
{
    bool wide = line.width >= WIDE;
    time_t ended =
        time(NULL) - (time_t)((uint64_t)clock_ms() - (uint64_t)logged_request->ended_ms) / 1000;
    struct tm local = {0};
    char client[64];
    localtime_r(&ended, &local);
    client_text(logged_request->client, client);
    put(&line, STYLE_FAINT, "%02d:%02d:%02d ", local.tm_hour, local.tm_min, local.tm_sec);
    put_cell(&line, wide ? 18 : 0, STYLE_PLAIN, "%s", client);
    put(&line, logged_request->status >= 500 ? STYLE_BAD : STYLE_PLAIN, "%03u ",
        logged_request->status);
    const char *reason = reason_of(view, logged_request);
    put_cell(&line, wide ? 28 : 17, style_of(logged_request), "%s%s%.24s",
             verdict_name(logged_request->verdict), *reason ? ": " : "", reason);
    put(&line, STYLE_PLAIN, "%6s %5s ", format_size(logged_request->bytes).text,
        show_microseconds(logged_request->elapsed_us).text);
    if (logged_request->is_http2)
        put(&line, STYLE_FAINT, "h2 ");
    if (wide || strncmp(logged_request->method, "GET", sizeof logged_request->method) != 0)
        put(&line, STYLE_FAINT, "%.8s ", logged_request->method);
    char url[sizeof logged_request->url + 1];
    snprintf(url, sizeof url, "%.*s", logged_request->url_length, logged_request->url);
    put_url(&line, STYLE_PLAIN, url);
}

static void draw_tail(const struct view *view, struct area area)
{
    char remark[ANSWER_MAX + 16] = "";
    if (*sought)
        snprintf(remark, sizeof remark, "that hold \"%s\"", sought);
    draw_heading(&area, "Latest requests", remark);
    for (size_t i = 0; i < latest_count && area.height > 0; i++)
        draw_request(view, cut_top(&area, 1), &latest[i]);
    if (latest_count == 0)
        draw_paragraph(&area, STYLE_FAINT, "None yet.");
}

static int compare_busiest_first(const void *left, const void *right)
{
    double a = ((const struct top_entry *)left)->requests;
    double b = ((const struct top_entry *)right)->requests;
    return (a < b) - (a > b);
}

static void draw_top_list(struct top_list *top_list, struct area area, const char *title)
{
    enum {
        FIGURES = 18
    };
    qsort(top_list->places, TOP_LIST_LENGTH, sizeof *top_list->places, compare_busiest_first);
    draw_heading(&area, title, "");
    struct area line = cut_top(&area, 1);
    put(&line, STYLE_FAINT, "%*s", area.width, "REQUESTS  HITS BYTES");
    for (const struct top_entry *place = top_list->places;
         place < top_list->places + TOP_LIST_LENGTH && place->requests >= 0.5; place++) {
        line = cut_top(&area, 1);
        put_cell(&line, line.width - FIGURES - 2, STYLE_PLAIN, "%.64s", place->name);
        put(&line, STYLE_PLAIN, "%8s %4.0f%% %5s", show_count(place->requests).text,
            100 * place->hits / place->requests, show_size(place->bytes).text);
    }
}

static void draw_refusals(const struct view *view, struct area area)
{
    bool shown[UNCACHEABLE_REASONS_MAX] = {true};
    draw_heading(&area, "Why replies were not stored", "");
    for (bool any = false; area.height > 0; any = true) {
        unsigned most = 0;
        for (unsigned kind = 1; kind < UNCACHEABLE_REASONS_MAX; kind++)
            if (!shown[kind] &&
                view->uncacheable_counts[kind] > (most ? view->uncacheable_counts[most] : 0))
                most = kind;
        struct area line = cut_top(&area, 1);
        if (most == 0) {
            put(&line, STYLE_FAINT, "%s", any ? "" : "None has been turned away.");
            return;
        }
        shown[most] = true;
        put(&line, STYLE_STRONG, "%8s ", format_count(view->uncacheable_counts[most]).text);
        put(&line, STYLE_WARNING, "%-12s ", view->uncacheable_texts[most].name);
        put(&line, STYLE_PLAIN, "%s", view->uncacheable_texts[most].explanation);
    }
}

static void draw(struct console *console, struct area area)
{
    struct view *view = &console->view;
    bool tall = area.height > 30;
    draw_refusals(view, cut_bottom(&area, tall ? 7 : 4));
    struct area top_lists = cut_bottom(&area, tall ? 11 : 6);
    cut_bottom(&area, tall);
    draw_top_list(&view->hosts, cut_left(&top_lists, (top_lists.width - GUTTER) / 2), "Top hosts");
    cut_left(&top_lists, GUTTER);
    draw_top_list(&view->clients, top_lists, "Top clients");
    draw_tail(view, area);
}

static void set_filter(struct console *console, const char *text)
{
    snprintf(sought, sizeof sought, "%s", text);
    refresh_tail(console);
}

static void press(struct console *console, int key)
{
    if (key == '/')
        console_ask(console, "Show requests that hold:", sought, set_filter);
    else if (key == KEY_ESCAPE)
        set_filter(console, "");
}

const struct screen traffic_screen = {"Traffic", draw, refresh_tail, press};
