/* The hooks that serve a request which another node has sent on behalf of its client. */
#pragma once

#include "server/cluster/feature.h"

/* The `identify` hook. Checks the token of a request that has come to the port for peers, and makes
 * the request look as it did to the node that the client asked. */
bool peer_request_identify(struct request *request, struct failure *failure);

/* The `admit` hook. Refuses the request if the two nodes' rules disagree, and applies the token's
 * bounds. From then until the reply begins, the sender gets a 102 at intervals, by which it can
 * tell a slow origin from a dead peer. An order for a replica goes to replica_fetch.h instead. */
enum admission peer_request_admit(struct reply *reply, struct failure *failure);

/* Part of the `edit_reply` hook. Adds the signed result to the reply's head. */
void peer_request_add_result(struct reply *reply, struct reply_head *head);

/* The `end` hook. Stops the 102s of a request that has ended without a reply. */
void peer_request_end(const struct reply *reply);
