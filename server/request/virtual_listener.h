/* Stand-in listeners for requests that did not arrive on one of ours: those that another cache
 * passes on, and those that the proxy makes itself. */
#pragma once

#include "server/config/config.h"

/* Returns a listener of the forward proxy if `scope` is one of the forward proxy's. Otherwise
 * returns one of the site with that scope, with or without TLS as `url` says; or NULL if there is
 * no such site. */
const struct listener *virtual_listener_for(uint32_t scope, struct span url);

const struct listener *virtual_intercept_listener(void);
