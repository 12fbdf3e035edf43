/* Works out which service, and which sites, each listening address has. */
#pragma once

#include "server/config/config.h"

/* Fills in `config->listeners`. Returns false with `config->error` set. */
bool config_plan_listeners(struct config *config);

/* Returns the site that matches `host` most closely and, among those, has the longest prefix of
 * `path`; or NULL. A `path` whose data is NULL matches every site. */
const struct site *listener_find_site(const struct listener *listener, struct span host,
                                      struct span path);

/* Guesses the scope of a URL that an operator has typed. That is the scope of a matching site that
 * names the host or listens on the port. Without a forward proxy, any matching site will do.
 * Otherwise it is 0, the forward proxy's. */
uint32_t config_likely_scope(const struct config *config, const struct url *url);
