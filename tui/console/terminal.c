#include "tui/console/terminal.h"

#include <langinfo.h>
#include <poll.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum {
    DEFAULT = -1,
    ESCAPE_DELAY_MS = 40
};

static const struct glyphs unicode = {
    {" ", "\u2581", "\u2582", "\u2583", "\u2584", "\u2585", "\u2586", "\u2587", "\u2588"},
    {"\u00b7", "\u2591", "\u2592", "\u2593", "\u2588"},
    "\u2500",
    "\u2191",
    "\u25b2",
    "\u2026"};
static const struct glyphs ascii = {
    {" ", "_", "_", ".", ".", ":", ":", "#", "#"}, {".", "-", "+", "*", "#"}, "-", "^", "^", "~"};

const struct glyphs *glyphs = &ascii;

/* Only the foreground is set, in tones that show on light and on dark backgrounds. Red is kept for
 * trouble. */
static const struct {
    short of_256, of_8;
    attr_t attributes, without_colour;
} looks[STYLES] = {
    [STYLE_PLAIN] = {DEFAULT, DEFAULT},
    [STYLE_STRONG] = {DEFAULT, DEFAULT, A_BOLD},
    [STYLE_FAINT] = {244, DEFAULT},
    [STYLE_TITLE] = {32, COLOR_CYAN, A_BOLD},
    [STYLE_CHOSEN] = {DEFAULT, DEFAULT, A_REVERSE},
    [STYLE_GOOD] = {35, COLOR_GREEN},
    [STYLE_WARNING] = {172, COLOR_MAGENTA},
    [STYLE_BAD] = {160, COLOR_RED, A_BOLD},
    [STYLE_HEAT] = {34, COLOR_GREEN, A_NORMAL, A_BOLD},
    {70, COLOR_GREEN},
    {106, COLOR_GREEN},
    {102, DEFAULT},
    {68, COLOR_CYAN, A_NORMAL, A_DIM},
    {63, COLOR_CYAN, A_NORMAL, A_DIM},
};

static attr_t styles[STYLES];
static short pairs[STYLES];
static volatile sig_atomic_t told_to_end;

static void on_ending_signal(int number)
{
    told_to_end = true;
}

/* Restoring the terminal is not async-signal-safe, but the process is dying anyway, and would
 * otherwise leave the terminal unusable. */
static void on_fatal_signal(int number)
{
    endwin();
    raise(number);
}

static void catch_signals(void)
{
    static const int ending[] = {SIGINT, SIGTERM, SIGHUP, SIGQUIT};
    static const int fatal[] = {SIGSEGV, SIGBUS, SIGABRT, SIGFPE};
    struct sigaction end = {.sa_handler = on_ending_signal};
    struct sigaction die = {.sa_handler = on_fatal_signal, .sa_flags = (int)SA_RESETHAND};
    for (size_t i = 0; i < sizeof ending / sizeof *ending; i++) {
        sigaction(ending[i], &end, NULL);
        sigaction(fatal[i], &die, NULL);
    }
}

static void choose_styles(void)
{
    const char *no_colour = getenv("NO_COLOR");
    bool in_colour = !(no_colour && *no_colour) && has_colors() && start_color() == OK &&
                     use_default_colors() == OK;
    short pair = 0;
    for (int style = 0; style < STYLES; style++) {
        styles[style] = looks[style].attributes | (in_colour ? 0 : looks[style].without_colour);
        if (in_colour && style > 0)
            init_extended_pair(pairs[style] = ++pair,
                               COLORS >= 256 ? looks[style].of_256 : looks[style].of_8, DEFAULT);
    }
}

bool terminal_is_utf8(void)
{
    return strcmp(nl_langinfo(CODESET), "UTF-8") == 0;
}

bool terminal_open(void)
{
    catch_signals();
    if (!newterm(NULL, stdout, stdin))
        return false;
    if (!tigetstr("cup")) {
        endwin();
        return false;
    }
    glyphs = terminal_is_utf8() ? &unicode : &ascii;
    choose_styles();
    cbreak();
    noecho();
    keypad(stdscr, true);
    nodelay(stdscr, true);
    set_escdelay(ESCAPE_DELAY_MS);
    mousemask(BUTTON1_PRESSED | BUTTON4_PRESSED | BUTTON5_PRESSED, NULL);
    mouseinterval(0);
    return true;
}

void terminal_close(void)
{
    endwin();
}

void terminal_use(enum style style)
{
    attr_set(styles[style], pairs[style], NULL);
}

int terminal_key(int timeout_ms)
{
    struct pollfd input = {STDIN_FILENO, POLLIN, 0};
    int key = getch();
    if (key == ERR && !told_to_end && poll(&input, 1, timeout_ms) != 0)
        key = getch();
    if (told_to_end || input.revents & (POLLHUP | POLLERR | POLLNVAL))
        return KEY_GONE;
    return key == ERR ? KEY_NONE : key == KEY_ENTER || key == '\r' ? KEY_RETURN : key;
}
