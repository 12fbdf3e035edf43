/* Requests that are meant for the proxy itself. */
#pragma once

#include "server/proxy/reply.h"

/* Returns false, having sent nothing, if the request is for an origin. */
bool local_answer(struct reply *reply);
