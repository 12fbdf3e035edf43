/* Reading the files that a configuration names, one entry a line. */
#pragma once

#include "server/config/config.h"

/* Returns NULL, or what is wrong with the line. */
typedef const char *line_handler(void *context, char *line, uint64_t number);

/* Skips blank lines. `place` is where the file was named. Returns
 * false with `config->error` set. */
bool listfile_read(struct config *config, const char *path, const char *place, line_handler *handle,
                   void *context);
