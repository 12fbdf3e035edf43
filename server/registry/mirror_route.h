/* Requests to the gateway's own addresses: a section's `listen`, or a path on the proxy's. */
#pragma once

#include "server/registry/kinds/target.h"
#include "server/request/request.h"

/* The result has no registry if the request is to no such address. */
struct mirror_route mirror_route_of(const struct request *request);
/* Makes the request one for the upstream's URL, and says what that is within the route's section.
 */
bool mirror_route_follow(struct mirror_route *route, struct request *request, struct target *target,
                         struct failure *failure);
void mirror_route_free(struct mirror_route *route);
