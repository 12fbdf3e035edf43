/* The terminal: taking it over, giving it back, and what it can show. */
#pragma once

#include <stdbool.h>

#define NCURSES_WIDECHAR 1
#define NCURSES_NOMACROS 1
#include <curses.h>

enum {
    HEAT_LEVELS = 6,
    FIRST_COLD_LEVEL = 4
};

enum style {
    STYLE_PLAIN,
    STYLE_STRONG,
    STYLE_FAINT,
    STYLE_TITLE,
    STYLE_CHOSEN,
    STYLE_GOOD,
    STYLE_WARNING,
    STYLE_BAD,
    STYLE_HEAT, /* and the next ones, from just used to long cold */
    STYLES = STYLE_HEAT + HEAT_LEVELS,
};

struct glyphs {
    const char *eighths[9]; /* of a cell, from the bottom up */
    const char *shades[5];  /* from empty to full */
    const char *rule, *up, *pointer, *ellipsis;
};

extern const struct glyphs *glyphs;

/* False if the terminal is of a kind that cannot be drawn on. */
bool terminal_open(void);
void terminal_close(void);

bool terminal_is_utf8(void);
void terminal_use(enum style style);

enum {
    KEY_NONE = -1,
    KEY_GONE = -2,
    KEY_ESCAPE = 27,
    KEY_RETURN = '\n'
};

/* Returns KEY_GONE after a signal to end, or when the terminal has hung up. */
int terminal_key(int timeout_ms);
