/* Requests that are meant for the proxy itself. */
#pragma once

#include "server/cache/purge.h"
#include "server/request/reply.h"

/* Answers a request for one of our pages, or an OPTIONS or TRACE that ends here. Returns false,
 * having sent nothing, if the request is for an origin. */
bool local_answer(struct reply *reply);

/* A PURGE request, which is answered only once purge_state() says that the purge is done. */
struct local_purge {
    struct reply *reply;
    struct purge purge;
    struct timer timer;
};

void local_purge_begin(struct local_purge *purge, struct reply *reply);

/* Sends the reply, or returns false if the purge is not done yet. The client's task then runs
 * later. */
bool local_purge_answer(struct local_purge *purge);
