/* Choosing the section that a request is for, by whichever way it has come. */
#pragma once

#include "server/registry/registry_request.h"

/* The `locate` hook. */
bool locate_request(struct request *request, struct failure *failure);
