#include "tui/console/frame.h"

#include "shm/base/clock.h"

enum {
    COLUMNS_LEAST = 50,
    LINES_LEAST = 12,
    STATE_WIDTH = sizeof "PAUSED" - 1,
};

const struct screen *const screens[SCREENS] = {
    &overview_screen,  &stack_screen,   &aging_screen,   &tune_screen,
    &traffic_screen,   &workers_screen, &cluster_screen, &leases_screen,
    &transfers_screen, &savings_screen, &https_screen,   &registries_screen};

static const struct {
    enum screen_id screen;
    const char *keys, *word, *help;
} keys[] = {
#define KEY(screen, keys, word, help) {SCREEN_##screen, keys, word, help},
#include "tui/console/keys.def"
};

static const char *const explanations[SCREENS] = {
    [SCREEN_OVERVIEW] =
        "The strip is the whole stack, from its top on the left. Dense and green was just used; "
        "light and blue is cold: idle for longer than 95% of the gaps between reuses.",
    [SCREEN_STACK] =
        "New objects enter at the D line, hits move them up, and they leave from the bottom. "
        "FROM is where an object stood before a hit moved it a moment ago.",
    [SCREEN_AGING] =
        "Cold pollution is what has been idle for longer than 95% of the gaps between reuses. "
        "Linger is how long evicted objects had stayed since their last use.",
    [SCREEN_TUNE] =
        "What-if figures come from small shadow caches that run on a sample of the live traffic. "
        "They count only requests whose replies can be stored.",
    [SCREEN_TRAFFIC] = "Under heavy load the tail and the top lists are samples. The top lists "
                       "fade by half in five minutes.",
    [SCREEN_WORKERS] =
        "Waits are the times that a worker had to sleep for the semaphore. A hit never does.",
    [SCREEN_LEASES] = "A leased object is served without asking, for as long as its grantor's "
                      "channel is up. A polled "
                      "one is revalidated at every read.",
    [SCREEN_TRANSFERS] =
        "The source is where the bytes come from. A shared download reads what another request "
        "is fetching, and +N counts such followers. A download whose client has left goes on for "
        "the cache.",
    [SCREEN_SAVINGS] =
        "Saved bytes are those that no origin had to send. Tunnels count as sent, and save "
        "nothing. "
        "Each hour keeps its 100 busiest hosts and clients, and the rest as (others).",
    [SCREEN_HTTPS] = "A tunnel is carried unread. An inspected one is answered with our own "
                     "certificate, and what is asked inside it is cached.",
    [SCREEN_REGISTRIES] =
        "Saved is what the upstream did not have to send. Outage counts replies that stood in for "
        "an upstream that failed, and damaged, files that did not match their digest.",
    [SCREEN_CLUSTER] = "A node's queue is its fetches from origins. Peer hits are our misses that "
                       "it answered from "
                       "its cache. Its summary tells us what it holds.",
};

static struct area tabs[SCREENS];

enum screen_id frame_tab_at(int line, int column)
{
    enum screen_id id = 0;
    while (id < SCREENS && !(line == tabs[id].top && column >= tabs[id].left &&
                             column < tabs[id].left + tabs[id].width))
        id++;
    return id;
}

bool frame_has_tab(const struct console *console, enum screen_id id)
{
    return id == console->screen || !screens[id]->is_in_use ||
           screens[id]->is_in_use(&console->view);
}

static bool tabs_fit(const struct console *console, int width)
{
    int needed = STATE_WIDTH;
    for (enum screen_id id = 0; id < SCREENS; id++)
        needed += frame_has_tab(console, id) ? (int)strlen(screens[id]->name) + 4 : 0;
    return needed <= width;
}

/* Returns the unused rest of the last line of tabs. */
static struct area draw_tabs(const struct console *console, struct area *area)
{
    bool roomy = tabs_fit(console, area->width);
    struct area line = cut_top(area, 1);
    for (enum screen_id id = 0; id < SCREENS; id++) {
        bool chosen = id == console->screen;
        const char *name = screens[id]->name;
        bool is_initial = *name == SCREEN_KEYS[id];
        int width = frame_has_tab(console, id)
                        ? (int)strlen(name) + (roomy ? 4 : 2) - is_initial * (1 + roomy)
                        : 0;
        if (width + STATE_WIDTH > line.width)
            line = cut_top(area, 1);
        struct area tab = tabs[id] = cut_left(&line, width);
        put(&tab, chosen ? STYLE_CHOSEN : STYLE_TITLE, "%s%c%s", roomy ? " " : "", SCREEN_KEYS[id],
            roomy && !is_initial ? " " : "");
        put(&tab, chosen ? STYLE_CHOSEN : STYLE_PLAIN, "%s ", name + is_initial);
    }
    return line;
}

static void draw_state(const struct console *console, struct area line, int interval_ms)
{
    struct figure interval = format_duration((uint64_t)interval_ms);
    const char *state = console->instance->runs_unreadable ? "UNREADABLE"
                        : !console->running                ? "DOWN"
                        : console->paused                  ? "PAUSED"
                                                           : interval.text;
    int room = line.width - (int)strlen(state);
    int name = (int)strlen(console->instance->name) + 1;
    name = name < room ? name : 0;
    cut_left(&line, room - name);
    put_cell(&line, name, STYLE_FAINT, "%s", console->instance->name);
    put(&line,
        !console->running ? STYLE_BAD
        : console->paused ? STYLE_WARNING
                          : STYLE_FAINT,
        "%s", state);
}

static void draw_key_bar(const struct console *console, struct area line)
{
    enum {
        ROOM_FOR_COMMON = 16
    };
    for (int pass = 0; pass < 2; pass++) {
        for (size_t i = 0; i < sizeof keys / sizeof *keys; i++) {
            int width = (int)(strlen(keys[i].keys) + strlen(keys[i].word)) + 3;
            bool essential = strchr("?q", keys[i].keys[0]) != NULL;
            if (keys[i].screen != (pass ? SCREEN_ANY : console->screen) || !*keys[i].word ||
                (!essential && line.width < width + ROOM_FOR_COMMON))
                continue;
            put(&line, STYLE_TITLE, " %s", keys[i].keys);
            put(&line, STYLE_PLAIN, " %s ", keys[i].word);
        }
    }
}

static void draw_help(const struct console *console, struct area area)
{
    draw_heading(&area, screens[console->screen]->name, "");
    draw_paragraph(&area, STYLE_PLAIN, explanations[console->screen]);
    for (int pass = 0; pass < 2; pass++) {
        cut_top(&area, 1);
        for (size_t i = 0; i < sizeof keys / sizeof *keys; i++) {
            if (keys[i].screen != (pass ? SCREEN_ANY : console->screen))
                continue;
            struct area line = cut_top(&area, 1);
            put_cell(&line, 15, STYLE_TITLE, "  %s", keys[i].keys);
            put(&line, STYLE_PLAIN, "%s", keys[i].help);
        }
    }
    cut_top(&area, 1);
    draw_paragraph(&area, STYLE_FAINT,
                   "More is in cachectl(1), cachectl-guide(7) and cachectl-policy(7).");
}

static void draw_prompt(const struct prompt *prompt, struct area line)
{
    int room = prompt->one_key ? line.width - 8 : line.width / 2;
    int length = (int)strlen(prompt->question) + 1;
    put_cell(&line, length < room ? length : room, prompt->one_key ? STYLE_WARNING : STYLE_STRONG,
             "%s", prompt->question);
    put(&line, STYLE_PLAIN, "%s", prompt->one_key ? "[y/N] " : prompt->answer);
    move(line.top, line.left);
}

static void draw_notices(const struct console *console, struct area *area)
{
    if (clock_ms() < console->notice_until_ms) {
        struct area lines = cut_bottom(area, (int)strlen(console->notice) > area->width ? 2 : 1);
        draw_paragraph(&lines, console->notice_style, console->notice);
    }
    if (console->running) {
        for (size_t i = 0; i < console->view.warnings.count; i++)
            draw_paragraph(area, STYLE_BAD, console->view.warnings.sentences[i]);
        return;
    }
    draw_paragraph(area, STYLE_BAD,
                   console->instance->attached
                       ? "The server is down. This is how it left the cache."
                   : console->instance->runs_unreadable
                       ? "The server is running, but this cachectl cannot show it."
                       : "The server is down. Waiting for it to start.");
    if (!console->instance->attached)
        draw_paragraph(area, STYLE_PLAIN, console->instance->problem);
}

void frame_draw(struct console *console, int interval_ms)
{
    struct area area = {0, 0, LINES, COLS};
    erase();
    if (COLS < COLUMNS_LEAST || LINES < LINES_LEAST) {
        draw_paragraph(&area, STYLE_WARNING, "The window is too small. Press q to quit.");
        refresh();
        return;
    }
    draw_state(console, draw_tabs(console, &area), interval_ms);
    struct area last_line = cut_bottom(&area, 1);
    draw_notices(console, &area);
    console->body = area;
    if (console->helping)
        draw_help(console, area);
    else if (console->instance->attached)
        screens[console->screen]->draw(console, area);
    if (console->prompt.answered)
        draw_prompt(&console->prompt, last_line);
    else
        draw_key_bar(console, last_line);
    curs_set(console->prompt.answered != NULL);
    refresh();
}
