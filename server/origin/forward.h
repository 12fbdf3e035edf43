/* The head of a request as the next server gets it. */
#pragma once

#include "server/origin/route.h"
#include "server/request/source.h"

/* Appends the whole head, in the form of HTTP/1.1, for the route's present hop. */
void write_forwarded_head(struct buffer *out, const struct upstream_params *params,
                          const struct route *route);
