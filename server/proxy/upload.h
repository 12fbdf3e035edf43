/* Passing a request's body on to its source, no faster than that takes it. */
#pragma once

#include "server/request/reply.h"
#include "server/request/source.h"

enum upload_state {
    UPLOAD_DONE,
    UPLOAD_HELD, /* the client waits for "100 Continue" */
    UPLOAD_FLOWING,
};

/* Zeroed, it is an upload with nothing to send. */
struct upload {
    enum upload_state state;
    struct reply *reply;
    struct decoder decoder;
    struct timer prompt;
};

void upload_start(struct upload *upload, struct reply *reply);

/* Returns false if the body is malformed or was cut short. */
bool upload_pump(struct upload *upload, struct call *call, struct failure *failure);

/* Is it the client's turn to send? */
bool upload_awaits_client(const struct upload *upload, const struct call *call);

void upload_close(struct upload *upload);
