/* The head of a request as the next server gets it. */
#pragma once

#include "server/origin/route.h"
#include "server/request/source.h"

void write_forwarded_head(struct buffer *out, const struct request_params *params,
                          const struct route *route);
