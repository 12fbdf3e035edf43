/* One server that plays every upstream, token service and blob store from a script. It checks that
 * the proxy's requests are well formed, and that Maven's login goes to no other host. */
#pragma once

#include "tests/fuzz/registry/script.h"

/* Listens on 127.0.0.1, and returns the port. */
uint16_t upstream_listen(void);

/* The search for each reply will begin at step `first`. Without a script, the upstream closes every
 * connection. */
void upstream_use_script(struct script *script, size_t first);

/* Accepts, reads and replies without blocking. Returns true if anything has happened. */
bool upstream_poll(void);

size_t upstream_connection_count(void);
