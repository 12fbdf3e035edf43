/* Working out what is served at each address. */
#pragma once

#include "server/config/config.h"

/* Fills in `config->listeners`. Returns false with `config->error` set. */
bool config_plan_listeners(struct config *config);

/* The site that fits `host` best and, among those, `path`; or NULL. A path without data fits all.
 */
const struct site *listener_find_site(const struct listener *listener, struct span host,
                                      struct span path);

/* For a URL that an operator has typed: that of a site which names the host or listens on the port,
 * or of any site where there is no forward proxy; or else 0. */
uint32_t config_likely_scope(const struct config *config, const struct url *url);
