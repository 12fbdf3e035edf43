/* The console's loop: refresh, draw, and take a key. */
#include <stdlib.h>
#include <unistd.h>

#include "shm/base/clock.h"
#include "tui/commands/commands.h"
#include "tui/console/frame.h"

static const int intervals_ms[] = {100, 250, 500, 1000, 2000, 5000, 10000};

enum {
    SPEEDS = sizeof intervals_ms / sizeof *intervals_ms,
    USUAL_SPEED = 3,
    CONTROL_L = 12,
};

static void look_for_server(struct console *console)
{
    struct instance *instance = console->instance;
    /* Each start of the server makes a new index for its disk. */
    if (instance->attached &&
        (instance_was_replaced(instance) || console->running != instance_is_running(instance) ||
         console->view.started_ms != instance->segment.header->daemon.started_ms))
        instance_detach(instance);
    if (!instance->attached)
        instance_attach(instance, SEGMENT_WATCH);
    console->running = instance->attached && instance_is_running(instance);
}

static void refresh_screen(struct console *console)
{
    console->hurry = false;
    if (console->instance->attached && screens[console->screen]->refresh)
        screens[console->screen]->refresh(console);
}

static void refresh_all(struct console *console)
{
    look_for_server(console);
    if (console->paused || !console->instance->attached)
        return;
    view_take(&console->view, console->instance);
    refresh_screen(console);
}

static void choose_screen(struct console *console, unsigned id)
{
    if (id >= SCREENS)
        return;
    console->screen = id;
    console->helping = false;
    refresh_screen(console);
}

static int key_from_mouse(struct console *console)
{
    MEVENT event;
    if (getmouse(&event) != OK)
        return KEY_NONE;
    if (event.bstate & (BUTTON4_PRESSED | BUTTON5_PRESSED))
        return event.bstate & BUTTON4_PRESSED ? KEY_UP : KEY_DOWN;
    if (!(event.bstate & BUTTON1_PRESSED))
        return KEY_NONE;
    choose_screen(console, frame_tab_at(event.y, event.x));
    int line = event.y - console->body.top;
    return line >= 0 && line < console->body.height ? KEY_CLICK + line : KEY_NONE;
}

static enum screen_id next_tab(const struct console *console, unsigned step)
{
    enum screen_id id = console->screen;
    do
        id = (id + step) % SCREENS;
    while (!frame_has_tab(console, id));
    return id;
}

static void press(struct console *console, int key)
{
    static const char screen_keys[] = SCREEN_KEYS;
    const char *chosen = key > 0 && key <= 'z' ? strchr(screen_keys, key) : NULL;
    if (chosen)
        choose_screen(console, (unsigned)(chosen - screen_keys));
    else if (key == '\t' || key == KEY_BTAB)
        choose_screen(console, next_tab(console, key == '\t' ? 1 : SCREENS - 1));
    else if (key == '?' || key == KEY_F(1) || console->helping)
        console->helping = !console->helping;
    else if (key == 'p' || key == ' ')
        console->paused = !console->paused;
    else if (key == '+' || key == '=')
        console->speed -= console->speed > 0;
    else if (key == '-')
        console->speed += console->speed < SPEEDS - 1;
    else if (key == CONTROL_L)
        clearok(stdscr, true);
    else if (console->instance->attached && screens[console->screen]->press)
        screens[console->screen]->press(console, key);
}

/* Returns false to quit. */
static bool take_key(struct console *console, int key)
{
    if (key == KEY_MOUSE)
        key = console->prompt.answered ? KEY_NONE : key_from_mouse(console);
    if (key == KEY_GONE || (!console->prompt.answered && (key == 'q' || key == KEY_F(10))))
        return false;
    if (key == KEY_NONE)
        return true;
    if (key == KEY_RESIZE) {
        console->body = (struct area){1, 0, LINES - 2, COLS};
        refresh_screen(console);
        return true;
    }
    console->notice_until_ms = 0;
    (console->prompt.answered ? console_answer : press)(console, key);
    return true;
}

static void watch(struct console *console)
{
    int64_t refreshed_ms = 0;
    int64_t timeout_ms;
    console->body = (struct area){1, 0, LINES - 2, COLS};
    do {
        int interval_ms = intervals_ms[console->speed];
        if (clock_ms() - refreshed_ms >= interval_ms) {
            refreshed_ms = clock_ms();
            refresh_all(console);
        } else if (console->hurry) {
            refresh_screen(console);
        }
        /* The check follows the refresh, so that nothing read in another layout is ever drawn. */
        if (console->instance->attached && !instance_check_layout(console->instance))
            console->running = false;
        frame_draw(console, interval_ms);
        timeout_ms = console->hurry ? 0 : refreshed_ms + interval_ms - clock_ms();
    } while (take_key(console, terminal_key(timeout_ms > 0 ? (int)timeout_ms : 0)));
}

int run_console(struct instance *instance, const struct arguments *arguments)
{
    static struct console console = {.speed = USUAL_SPEED};
    if (!isatty(STDIN_FILENO) || !isatty(STDOUT_FILENO) || arguments->given & WITH(JSON))
        return run_stats(instance, arguments);
    if (!instance_attach(instance, SEGMENT_WATCH) && instance->forbidden)
        return fail("%s", instance->problem);
    if (!terminal_open()) {
        fail("this terminal (TERM=%s) cannot show the console; here are the figures",
             getenv("TERM") ? getenv("TERM") : "");
        instance_detach(instance);
        return run_stats(instance, arguments);
    }
    console.instance = instance;
    watch(&console);
    terminal_close();
    return EXIT_SUCCESS;
}
