/* What other settings would achieve on this traffic. */
#pragma once

#include "tui/console/view.h"

void draw_what_if(const struct view *view, struct area area);

/* Writes what setting `key` to `value` would gain, if the shadow caches can tell. */
void put_estimate(struct area *line, const struct view *view, const char *key, const char *value);
