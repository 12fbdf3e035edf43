/* Listeners for requests that came in somewhere else: at another node, or nowhere at all. */
#pragma once

#include "server/config/config.h"

/* That of the forward proxy if `scope` is one of its own, or else of the site with that scope, as
 * it is reached by `url`. NULL if there is no such site. */
const struct listener *virtual_listener_for(uint32_t scope, struct span url);

const struct listener *virtual_intercept_listener(void);
