/* Which servers a request may be sent to, and in what order. */
#pragma once

#include "server/proxy/request.h"

/* One server to try. */
struct hop {
    struct url url; /* its path goes before the request's */
};

/* Zero it before the first hop. */
struct route {
    size_t tried, first;
};

/* Returns false when there is none left. */
bool route_next(struct route *route, const struct request *request, struct hop *hop);
