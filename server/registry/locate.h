/* Chooses a request's section, whether the request names an upstream or an address of
 * the gateway. */
#pragma once

#include "server/registry/registry_request.h"

/* The `locate` hook. */
bool locate_request(struct request *request, struct failure *failure);
