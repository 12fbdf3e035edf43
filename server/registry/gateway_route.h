/* Requests to the gateway's own addresses: a section's `listen`, or a path on the proxy's. */
#pragma once

#include "server/registry/kinds/target.h"
#include "server/request/request.h"

/* The result has no registry if the request is for no such address. The caller frees the result. */
struct gateway_route gateway_route_of(const struct request *request);
/* Reroutes the request to the upstream's URL, and sets `target` to that URL within the route's
 * section. Returns false, with `failure` set, if the path leads to no server. */
bool gateway_route_follow(struct gateway_route *route, struct request *request,
                          struct target *target, struct failure *failure);
void gateway_route_free(struct gateway_route *route);
