/* The source that asks other nodes, and the origin when they cannot help. */
#pragma once

#include "server/request/source.h"

/* The `open_source` hook. Returns NULL for a request that has no role in the cluster. A request
 * that must not go to the origin is left to peer_search.h. */
struct upstream_request *peer_source_open(struct upstream_params *params);
