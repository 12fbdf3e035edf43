/* Requests that are meant for the proxy itself. */
#pragma once

#include "server/cache/purge.h"
#include "server/request/reply.h"

/* Returns false, having sent nothing, if the request is for an origin. */
bool local_answer(struct reply *reply);

/* A PURGE is answered only once it would outlast a crash, and no lease stands against it. */
struct local_purge {
    struct reply *reply;
    struct purge purge;
    struct timer timer;
};

void local_purge_begin(struct local_purge *purge, struct reply *reply);

/* Returns false if it is too soon; the client's task then runs later. */
bool local_purge_answer(struct local_purge *purge);
