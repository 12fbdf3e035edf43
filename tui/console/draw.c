#include "tui/console/draw.h"

#include <stdarg.h>
#include <stdlib.h>
#include <string.h>
#include <wchar.h>

#include "shm/base/clock.h"
#include "shm/text/words.h"

enum {
    TEXT_MAX = 2048,
    QUERY_SHOWN = 6, /* at least, of a URL that does not fit */
};

static int within(int value, int most)
{
    return value > most ? most : value > 0 ? value : 0;
}

struct area cut_top(struct area *area, int height)
{
    struct area piece = {area->top, area->left, within(height, area->height), area->width};
    area->top += piece.height;
    area->height -= piece.height;
    return piece;
}

struct area cut_bottom(struct area *area, int height)
{
    height = within(height, area->height);
    area->height -= height;
    return (struct area){area->top + area->height, area->left, height, area->width};
}

struct area cut_left(struct area *area, int width)
{
    struct area piece = {area->top, area->left, area->height, within(width, area->width)};
    area->left += piece.width;
    area->width -= piece.width;
    return piece;
}

static void put_glyph(struct area *line, const char *glyph, int length, int width)
{
    mvaddnstr(line->top, line->left, glyph, length);
    cut_left(line, width);
}

static void put_text(struct area *line, enum style style, const char *raw)
{
    if (line->height <= 0)
        return;
    char *text = text_printable(raw, strlen(raw), !terminal_is_utf8());
    terminal_use(style);
    for (const char *at = text; *at && line->width > 0;) {
        wchar_t character;
        int length = mbtowc(&character, at, MB_CUR_MAX);
        int width = length > 0 ? wcwidth(character) : 0;
        length = length > 0 ? length : 1;
        if (width + (at[length] != '\0') > line->width)
            put_glyph(line, glyphs->ellipsis, -1, line->width);
        else if (width > 0)
            put_glyph(line, at, length, width);
        else
            put_glyph(line, "?", 1, 1);
        at += length;
    }
    free(text);
}

void put(struct area *line, enum style style, const char *format, ...)
{
    char text[TEXT_MAX];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    put_text(line, style, text);
}

void put_cell(struct area *line, int width, enum style style, const char *format, ...)
{
    char text[TEXT_MAX];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    struct area cell = cut_left(line, width);
    put_text(&cell, style, text);
}

void put_url(struct area *line, enum style style, const char *url)
{
    const char *scheme_end = strstr(url, "://");
    if (scheme_end && (strncmp(url, "http:", 5) == 0 || (int)strlen(url) > line->width))
        url = scheme_end + 3;
    int head = within((int)strcspn(url, "/"), line->width / 2);
    int end = within((int)strcspn(url, "?") + QUERY_SHOWN, (int)strlen(url));
    if (end > line->width && line->width > 2)
        put(line, style, "%.*s%s%s", head, url, glyphs->ellipsis,
            url + end - (line->width - head - 1));
    else
        put(line, style, "%s", url);
}

void put_repeated(struct area *line, enum style style, const char *glyph, int count)
{
    terminal_use(style);
    for (; count > 0 && line->width > 0 && line->height > 0; count--)
        put_glyph(line, glyph, -1, 1);
}

static int scale(double share, int steps)
{
    return share >= 1 ? steps : share > 0 ? (int)(share * steps + 0.5) : 0;
}

void put_bar(struct area *line, int width, double share, enum style style)
{
    int filled = scale(share, width);
    put_repeated(line, style, glyphs->eighths[7], filled);
    put_repeated(line, STYLE_FAINT, glyphs->shades[0], width - filled);
}

void draw_heading(struct area *area, const char *title, const char *remark)
{
    struct area line = cut_top(area, 1);
    put(&line, STYLE_TITLE, "%s ", title);
    if (*remark)
        put(&line, STYLE_PLAIN, "%s ", remark);
    put_repeated(&line, STYLE_FAINT, glyphs->rule, line.width);
}

void draw_paragraph(struct area *area, enum style style, const char *text)
{
    while (*text && area->height > 0 && area->width > 0) {
        int length = (int)strnlen(text, (size_t)area->width + 1);
        if (length > area->width) {
            const char *space = memrchr(text, ' ', (size_t)length);
            length = space && space > text ? (int)(space - text) : area->width;
        }
        struct area line = cut_top(area, 1);
        put(&line, style, "%.*s", length, text);
        text += length + (text[length] == ' ');
    }
}

void draw_choice(struct area line)
{
    if (line.height > 0)
        mvchgat(line.top, line.left, line.width, A_REVERSE, 0, NULL);
}

double points_peak(const struct points *points, int count)
{
    double peak = 0;
    for (int i = 0; i < points->count && i < count; i++)
        peak = points->values[i] > peak ? points->values[i] : peak;
    return peak;
}

void draw_graph(struct area area, const struct points *points, double top, enum style style)
{
    int steps = 8 * area.height;
    for (int row = area.height - 1; row >= 0; row--) {
        struct area line = cut_top(&area, 1);
        for (int age = line.width - 1; age >= 0; age--) {
            double value = age < points->count && top > 0 ? points->values[age] : -1;
            int eighths = within(scale(value / top, steps) - 8 * row, 8);
            if (row == 0 && eighths == 0)
                put_repeated(&line, STYLE_FAINT, value < 0 ? glyphs->shades[0] : glyphs->eighths[1],
                             1);
            else
                put_repeated(&line, style, glyphs->eighths[eighths], 1);
        }
    }
}

void draw_graph_behind(struct area area, const struct points *points, const struct points *front,
                       double top)
{
    int steps = 8 * area.height;
    for (int age = 0; age < area.width && age < points->count && top > 0; age++) {
        int covered = (scale(front->values[age] / top, steps) + 7) / 8;
        for (int row = covered; row < (scale(points->values[age] / top, steps) + 4) / 8; row++)
            put_repeated(&(struct area){area.top + area.height - 1 - row,
                                        area.left + area.width - 1 - age, 1, 1},
                         STYLE_FAINT, glyphs->shades[1], 1);
    }
}

int heat_level(uint64_t idle, uint32_t cold_after)
{
    static const double ends[HEAT_LEVELS - 1] = {0.06, 0.18, 0.45, 1, 3};
    double share = (double)idle / (cold_after ? cold_after : 300.0 * 1000 / TICK_MS);
    int level = 0;
    while (level < (cold_after ? HEAT_LEVELS : FIRST_COLD_LEVEL) - 1 && share > ends[level])
        level++;
    return level;
}

const char *heat_glyph(int level)
{
    static const int shades[HEAT_LEVELS] = {4, 4, 3, 2, 1, 1};
    return glyphs->shades[shades[level]];
}

void draw_figure(struct area *area, const char *label, struct figure figure)
{
    struct area line = cut_top(area, 1);
    put_cell(&line, 48, STYLE_PLAIN, "  %s", label);
    put(&line, STYLE_STRONG, "%14s", figure.text);
}
