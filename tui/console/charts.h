/* Graphs of the recent past. */
#pragma once

#include "tui/console/screen.h"

extern const struct chart chart_of_bytes;

void draw_chart(const struct console *console, struct area area, const struct chart *chart);

/* Draws as many charts as fit in the area. */
void draw_charts(const struct console *console, struct area area);
