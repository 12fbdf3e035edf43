/* Serving a request that another node passes on for one of its clients. Each of these is a hook. */
#pragma once

#include "server/cluster/feature.h"

/* Checks the token of a request that has come to the peer port, and makes the request look as it
 * did to the node that its client asked. */
bool peer_request_identify(struct request *request, struct failure *failure);

/* From now until a reply begins, the other node gets a 102 every so often, by which it can tell a
 * slow origin from a dead peer. */
enum admission peer_request_admit(struct reply *reply, struct failure *failure);

/* Adds the result to a reply's head. */
void peer_request_add_result(struct reply *reply, struct reply_head *head);

void peer_request_end(const struct reply *reply);
