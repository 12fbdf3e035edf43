/*
 * The source for a registry's requests that can only be passed on, such as a ping, a request for a
 * token, or npm's audit. No client is kept waiting for an upstream that is down. For a ping or a
 * token it is told that no login is needed, so that it goes on to ask for what is public. Any other
 * request fails.
 */
#pragma once

#include "server/request/source.h"

/* May change `params`, as the sources behind this one do. */
struct upstream_request *relay_source_open(struct upstream_params *params);
