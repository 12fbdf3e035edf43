/* The source that asks other nodes for a stored copy, however stale, and never asks the origin. */
#pragma once

#include "server/request/source.h"

/* For a request with `makes_replica`, asks the node that has ordered the replica. For any other,
 * asks all nodes that may have a copy, side by side, and passes on the best reply. If no node has a
 * copy, the upstream request fails without a reply. Never returns NULL. */
struct upstream_request *peer_search_open(const struct upstream_params *params);
