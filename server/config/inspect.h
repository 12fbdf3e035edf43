/* The [inspect] section, which names the hosts whose HTTPS traffic is decrypted. */
#pragma once

#include "server/config/config.h"

/* Fills in `config->inspected`. Returns false with `config->error` set. */
bool inspect_check(struct config *config);
/* Returns the index in `config->inspected` of the first pattern that covers the host, or SIZE_MAX.
 * As in a certificate, a star covers exactly one label. */
size_t inspect_find_host(const struct config *config, const struct authority *authority);
/* Returns the path of the certificate authority's file, which need not exist yet. */
const char *inspect_authority_path(struct config *config);
