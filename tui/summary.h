/* The state of an attached instance, as `cachectl stats --json` gives it. */
#pragma once

#include <jansson.h>

#include "tui/instance.h"

json_t *summary_of(const struct instance *instance);
