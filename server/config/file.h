/* The syntax of cachectl.conf. */
#pragma once

#include "server/config/config.h"

/* Assigns what the file at `config->path` says. Returns false with `config->error` set. */
bool config_read_file(struct config *config);
