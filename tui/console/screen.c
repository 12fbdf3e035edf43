#include "tui/console/screen.h"

#include <stdarg.h>

#include "shm/base/clock.h"

enum {
    NOTICE_MS = 6000,
    CONTROL_U = 21,
    DELETE = 127
};

void console_notice(struct console *console, enum style style, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(console->notice, sizeof console->notice, format, arguments);
    va_end(arguments);
    console->notice_style = style;
    console->notice_until_ms = clock_ms() + NOTICE_MS;
}

void console_ask(struct console *console, const char *question, const char *suggested,
                 void (*answered)(struct console *console, const char *answer))
{
    struct prompt *prompt = &console->prompt;
    *prompt = (struct prompt){.answered = answered, .one_key = !suggested};
    snprintf(prompt->question, sizeof prompt->question, "%s", question);
    snprintf(prompt->answer, sizeof prompt->answer, "%s", suggested ? suggested : "");
}

static void edit(char *answer, int key)
{
    size_t length = strlen(answer);
    if (key == KEY_BACKSPACE || key == DELETE || key == '\b') {
        while (length > 0 && (answer[--length] & 0xc0) == 0x80)
            continue;
    } else if (key == CONTROL_U) {
        length = 0;
    } else if (key >= ' ' && key <= UINT8_MAX && length + 1 < ANSWER_MAX) {
        answer[length++] = (char)key;
    }
    answer[length] = '\0';
}

void console_answer(struct console *console, int key)
{
    struct prompt prompt = console->prompt;
    if (!prompt.one_key && key != KEY_RETURN && key != KEY_ESCAPE) {
        edit(console->prompt.answer, key);
        return;
    }
    console->prompt.answered = NULL;
    if (console->instance->attached &&
        (prompt.one_key ? key == 'y' || key == 'Y' : key == KEY_RETURN))
        prompt.answered(console, prompt.answer);
}

int key_movement(int key, int page)
{
    switch (key) {
    case KEY_UP:
    case 'k':
        return -1;
    case KEY_DOWN:
    case 'j':
        return 1;
    case KEY_PPAGE:
        return -page;
    case KEY_NPAGE:
        return page;
    default:
        return 0;
    }
}

void press_time_span(struct console *console, int key)
{
    if (key == 't')
        console->pace = (console->pace + 1) % PACES;
}

static struct figure show_with(struct figure (*format)(uint64_t), double value)
{
    return value >= 0 && value < 0x1p63 ? format((uint64_t)(value + 0.5)) : (struct figure){"-"};
}

struct figure show_share(double share)
{
    return format_ratio(share, share >= 0);
}

struct figure show_count(double count)
{
    return show_with(format_count, count);
}

struct figure show_size(double bytes)
{
    return show_with(format_size, bytes);
}

struct figure show_microseconds(double microseconds)
{
    struct figure figure;
    if (!(microseconds >= 0) || microseconds >= 10000)
        return show_with(format_duration, microseconds / 1000);
    if (microseconds < 1000)
        snprintf(figure.text, sizeof figure.text, "%.0fus", microseconds);
    else
        snprintf(figure.text, sizeof figure.text, "%.1fms", microseconds / 1000);
    return figure;
}

struct figure show_ticks(uint64_t ticks)
{
    return format_duration(ticks * TICK_MS);
}

int key_scroll(int key, int first, int count)
{
    int moved = first + key_movement(key, 10);
    return moved >= count ? first : moved > 0 ? moved : 0;
}
