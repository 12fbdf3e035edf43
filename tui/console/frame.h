/* What surrounds every screen: the tabs, the key bar, notices, and the help. */
#pragma once

#include "tui/console/screen.h"

extern const struct screen *const screens[SCREENS];

void frame_draw(struct console *console, int interval_ms);

/* The screen whose tab is at that place, or SCREENS. */
enum screen_id frame_tab_at(int line, int column);

/* A screen without a tab can still be chosen by its number. */
bool frame_has_tab(const struct console *console, enum screen_id id);
