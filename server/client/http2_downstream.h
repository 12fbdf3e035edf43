/* An HTTP/2 stream as the `struct downstream` of an exchange. */
#pragma once

#include "server/io/http2_stream.h"
#include "server/request/downstream.h"
#include "server/request/request.h"

struct http2_downstream {
    struct downstream downstream;
    struct http2_stream stream;
    struct loan loan;            /* covers lent bytes that last only until the exchange ends */
    struct timer continue_timer; /* sends 100 Continue if the origin does not */
    bool has_replied;            /* the final head has been sent */
};

extern const struct protocol http2_protocol;

/* Parses the stream's head into `request`, and sets `downstream.input` if a body is to come. */
struct parse_error http2_downstream_begin(struct http2_downstream *http2, struct request *request);
