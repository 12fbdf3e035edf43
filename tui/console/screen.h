/* What the console's screens share, and what each of them provides. */
#pragma once

#include "shm/text/units.h"
#include "tui/console/view.h"

enum screen_id {
    SCREEN_OVERVIEW,
    SCREEN_STACK,
    SCREEN_AGING,
    SCREEN_TUNE,
    SCREEN_TRAFFIC,
    SCREEN_WORKERS,
    SCREEN_CLUSTER,
    SCREEN_LEASES,
    SCREEN_TRANSFERS,
    SCREEN_SAVINGS,
    SCREEN_HTTPS,
    SCREEN_REGISTRIES,
    SCREENS,
    SCREEN_ANY = SCREENS,
};

/* The key that chooses each screen. */
#define SCREEN_KEYS "1234567890HR"

enum {
    ANSWER_MAX = 200,
    /* A click within a screen comes as this key plus its line there. */
    KEY_CLICK = 10000,
    CONSOLE_TIMEOUT_SECONDS = 2,
};

struct console;

/* A question on the bottom line. */
struct prompt {
    void (*answered)(struct console *console, const char *answer); /* NULL if there is none */
    bool one_key;                                                  /* only 'y' answers it */
    char question[256];
    char answer[ANSWER_MAX];
};

struct console {
    struct instance *instance;
    struct view view;
    enum screen_id screen;
    struct area body;
    enum pace pace;
    size_t speed; /* an index into the intervals between refreshes */
    bool running, paused, helping;
    bool hurry; /* a screen wants its next refresh at once */
    struct prompt prompt;
    char notice[512];
    enum style notice_style;
    int64_t notice_until_ms;
};

/* Only `draw` is needed. The others are called only while the segment is attached. */
struct screen {
    const char *name;
    void (*draw)(struct console *console, struct area area);
    void (*refresh)(struct console *console);
    void (*press)(struct console *console, int key);
    bool (*is_in_use)(const struct view *view); /* if not, its tab is left out */
};

extern const struct screen overview_screen, stack_screen, aging_screen, tune_screen, traffic_screen,
    workers_screen, cluster_screen, leases_screen, transfers_screen, savings_screen, https_screen,
    registries_screen;

__attribute__((format(printf, 3, 4))) void console_notice(struct console *console, enum style style,
                                                          const char *format, ...);

/* The answer starts out as `suggested`; if that is NULL, it is a question of yes or no. */
void console_ask(struct console *console, const char *question, const char *suggested,
                 void (*answered)(struct console *console, const char *answer));

/* Takes a key while there is a question. */
void console_answer(struct console *console, int key);

/* How far a key moves the choice in a list, `page` lines of which show. */
int key_movement(int key, int page);

/* The first line to show of a list of `count` lines, after that key. */
int key_scroll(int key, int first, int count);

/* The 't' key of screens that have graphs. */
void press_time_span(struct console *console, int key);

/* "-" for a negative value. */
struct figure show_share(double share);
struct figure show_count(double count);
struct figure show_size(double bytes);
struct figure show_microseconds(double microseconds);
struct figure show_ticks(uint64_t ticks);
