/* Recording a finished request: for the console, and in the access log. */
#pragma once

#include "server/request/reply.h"

void record_exchange(const struct reply *reply, int64_t began_ns);
/* Counts a tunnel's bytes as they move. */
void record_tunnel_progress(struct reply *reply);
