/* Requests to the gateway's own addresses: a section's `listen`, or a path on the proxy's. */
#pragma once

#include "server/registry/kinds/target.h"
#include "server/request/request.h"

/* The result has no registry if the request is to no such address. */
struct gateway_route gateway_route_of(const struct request *request);
/* Makes the request one for the upstream's URL, and says what that is within the route's section.
 */
bool gateway_route_follow(struct gateway_route *route, struct request *request,
                          struct target *target, struct failure *failure);
void gateway_route_free(struct gateway_route *route);
