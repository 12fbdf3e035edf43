/* Fetches, in the background, the members that a new set lacks; see index_set.h. */
#pragma once

#include "server/registry/registry_request.h"

/* Starts to complete the set in `folder`, unless this worker is doing that already. The fetches
 * have the rights of the request's client, and no credentials. At the first failure they stop, and
 * the old set stays until a later call. */
void index_set_start_completion(struct request *request, struct span folder);
