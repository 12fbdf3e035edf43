/* Reads a file that the configuration names and that has one entry on each line. */
#pragma once

#include "server/config/config.h"

/* Returns NULL, or what is wrong with the line. */
typedef const char *line_handler(void *context, char *line, uint64_t number);

/* Calls `handle` with each line that is not blank, trimmed. `place` is where the configuration
 * names the file. Returns false with `config->error` set. */
bool listfile_read(struct config *config, const char *path, const char *place, line_handler *handle,
                   void *context);
