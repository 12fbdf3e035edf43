/* Serving a request that another node passes on for one of its clients. */
#pragma once

#include "server/cluster/peer_token.h"
#include "server/request/reply.h"

struct peer_request {
    struct peer_token token;
    struct hmac hmac;
    int64_t arrived_ns;
    struct downstream *downstream;
    struct timer pulse;
};

/* Checks the token of a request that has come to the peer port, and makes the request look as it
 * did to the node that its client asked. */
bool peer_request_admit(struct request *request, struct failure *failure);

/* Call once the request is understood. Until a reply begins, the other node gets a 102 every so
 * often, by which it can tell a slow origin from a dead peer. */
bool peer_request_begin(struct request *request, struct downstream *downstream,
                        struct failure *failure);

/* Adds the receipt to a reply's head. */
void peer_request_answer(const struct reply *reply, struct buffer *head, int status);

void peer_request_end(struct peer_request *peer);
