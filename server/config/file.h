/* Reads the text of cachectl.conf. */
#pragma once

#include "server/config/config.h"

/* Assigns the settings in the file at `config->path`. Returns false with `config->error` set. */
bool config_read_file(struct config *config);
