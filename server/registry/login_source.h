/*
 * The source of pings and tokens. They are passed to the upstream. If that is down, the client is
 * told that no login is needed, so that it goes on to ask for what is public.
 */
#pragma once

#include "server/request/source.h"

struct upstream_request *login_source_open(struct request_params *params);
