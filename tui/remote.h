/* Asking the running server, through its control socket. */
#pragma once

#include <jansson.h>

#include "tui/instance.h"

/* `words` end in NULL. Returns the answer to free, or NULL with `instance->problem` set. It gives
 * up after `timeout_seconds`, unless that is 0. */
json_t *remote_ask(struct instance *instance, const char *const *words, int timeout_seconds);

/* The string under `key`, or "". */
const char *json_text_at(const json_t *object, const char *key);

/* The number under `key`, or 0 if there is none or it is negative. */
uint64_t json_count_at(const json_t *object, const char *key);

json_t *json_count(uint64_t count);

/* Prints the JSON value and a newline, and frees the value. Returns an exit status. */
int json_print(json_t *value);
