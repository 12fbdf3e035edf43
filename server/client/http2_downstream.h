/* A stream of HTTP/2, as the client's end of an exchange. */
#pragma once

#include "server/io/http2_stream.h"
#include "server/request/downstream.h"
#include "server/request/request.h"

struct http2_downstream {
    struct downstream downstream;
    struct http2_stream stream;
    struct loan loan; /* of what must last until the exchange ends */
    struct timer continue_timer;
    bool has_replied;
};

extern const struct protocol http2_protocol;

/* Parses the stream's head into `request`, and says whether a body is to come. */
struct flaw http2_downstream_begin(struct http2_downstream *http2, struct request *request);
