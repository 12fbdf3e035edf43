/* A network of the test's own. */
#pragma once

#include <stdbool.h>

/* Moves this process, which has no threads yet, into a new network namespace with only loopback up.
 * Returns false where that, or nftables in it, is not allowed. */
bool network_isolate(void);

/* Runs commands such as ip and nft there. They must succeed. */
void network_run(const char *commands);
