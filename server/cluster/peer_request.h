/* Serving a request that another node passes on for one of its clients. */
#pragma once

#include "server/cluster/peer_token.h"
#include "server/request/reply.h"

struct guest {
    struct pass pass;
    struct seal seal;
    int64_t arrived_ns;
    struct stream *stream;
    struct timer pulse;
};

/* Checks the pass of a request that has come to the peer port, and makes the request look as it did
 * to the node that its client asked. */
bool guest_admit(struct request *request, struct failure *failure);

/* Call once the request is understood. Until a reply begins, the other node gets a 102 every so
 * often, by which it can tell a slow origin from a dead peer. */
bool guest_begin(struct request *request, struct stream *stream, struct failure *failure);

/* Adds the receipt to a reply's head. */
void guest_answer(const struct reply *reply, struct buffer *head, int status);

void guest_end(struct guest *guest);
