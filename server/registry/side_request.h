/* A side request is one that the feature sends on a client's behalf. It has that client's access
 * rights and none of its credentials. */
#pragma once

#include "server/registry/registry_request.h"

/* Makes a request for origin_request_open(), which follows redirects and has no cache key. Returns
 * NULL if `url` is malformed. */
struct request *side_request_new(const struct request *client, const char *method, struct span url);
