/* Drawing within rectangles. Nothing spills over an edge, and no control character gets through. */
#pragma once

#include <stdint.h>

#include "shm/text/units.h"
#include "tui/console/terminal.h"

struct area {
    int top, left, height, width;
};

/* Each cuts a piece off `area`, and returns it. */
struct area cut_top(struct area *area, int height);
struct area cut_bottom(struct area *area, int height);
struct area cut_left(struct area *area, int width);

/* Writes at the start of the area's first line, and moves its left edge past the text. */
__attribute__((format(printf, 3, 4))) void put(struct area *line, enum style style,
                                               const char *format, ...);

/* The same, but it fills exactly `width` columns. */
__attribute__((format(printf, 4, 5))) void put_cell(struct area *line, int width, enum style style,
                                                    const char *format, ...);
/* The host and the file's name say most, so a long URL loses its scheme and its middle. */
void put_url(struct area *line, enum style style, const char *url);

void put_repeated(struct area *line, enum style style, const char *glyph, int count);
void put_bar(struct area *line, int width, double share, enum style style);

/* These take lines off the top of `area`. */
void draw_heading(struct area *area, const char *title, const char *remark);
void draw_paragraph(struct area *area, enum style style, const char *text);
void draw_figure(struct area *area, const char *label, struct figure figure);

/* Shows a whole line as the chosen one. */
void draw_choice(struct area line);

enum {
    GRAPH_POINTS_MAX = 256
};

/* Newest first. A negative value is a gap. */
struct points {
    int count;
    double values[GRAPH_POINTS_MAX];
};

double points_peak(const struct points *points, int count);

/* The newest is at the right edge, and `top` is the value that fills the height. */
void draw_graph(struct area area, const struct points *points, double top, enum style style);

/* Shades what `points` has above the graph of `front`. */
void draw_graph_behind(struct area area, const struct points *points, const struct points *front,
                       double top);

/* From 0 for just used to HEAT_LEVELS - 1. Both are in ticks; `cold_after` may be 0 for unknown. */
int heat_level(uint64_t idle, uint32_t cold_after);
const char *heat_glyph(int level);

static inline enum style heat_style(int level)
{
    return (enum style)(STYLE_HEAT + level);
}
