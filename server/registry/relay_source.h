/*
 * The source for pings and requests for tokens, which are passed to the upstream. If the upstream
 * is down, the client is told that no login is needed, so that it goes on to ask for what is
 * public.
 */
#pragma once

#include "server/request/source.h"

struct upstream_request *relay_source_open(struct upstream_params *params);
