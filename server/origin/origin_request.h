/* The source that asks another server over HTTP/1.1, trying each hop of the request's route. */
#pragma once

#include "server/request/source.h"

struct upstream_request *origin_request_open(const struct request_params *params);

/* Ends a call's connection, and its notifications. Its head stays until it is closed. */
void origin_request_abandon(struct upstream_request *upstream);
