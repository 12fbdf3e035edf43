/* Writing what has been set live into the configuration file, with the caller's own rights. */
#pragma once

#include <jansson.h>

#include "tui/instance.h"

/* Returns {path, settings: [{section, key, value, is_override}]} of what it has written, to free;
 * or NULL with `instance->problem` set. */
json_t *save_settings(struct instance *instance, int timeout_seconds);
