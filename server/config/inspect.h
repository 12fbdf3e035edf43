/* The [inspect] section: whose HTTPS is read. */
#pragma once

#include "server/config/config.h"

/* Fills in `config->inspected`. Returns false with `config->error` set. */
bool inspect_check(struct config *config);
/* The place in `config->inspected` of what covers the host, or SIZE_MAX. */
size_t inspect_find_host(const struct config *config, const struct authority *authority);
/* Where the authority's file is, or is to be. */
const char *inspect_authority_path(struct config *config);
