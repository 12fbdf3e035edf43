/* Parsing a server's reply into an upstream request. */
#pragma once

#include "server/request/source.h"

struct receiver {
    struct head_scanner scanner;
    struct decoder decoder;
    unsigned interim_count;
    bool has_received; /* some byte of a head has come */
    bool has_bad_head; /* the last head could not be parsed */
    bool is_http2;     /* the heads came in HTTP/2, and have been rewritten in the form of HTTP/1 */
    bool has_no_body;  /* in HTTP/2, the stream has ended with neither data nor trailers */
};

/* Reads interim replies and then the final head, as far as `input` has them. The state stays
 * UPSTREAM_AWAITING if more is needed. Returns how many bytes were used. */
size_t receive_heads(struct receiver *receiver, struct upstream_request *upstream,
                     struct span input, const struct upstream_params *params);

/* Fails the request with a 502 that blames the server's reply. */
void receive_fail(struct upstream_request *upstream, enum proxy_error type, const char *cause);

/* These two do the work of upstream_peek() and upstream_consume() for HTTP/1. */
struct span receive_peek(struct receiver *receiver, struct upstream_request *upstream,
                         struct stream *stream);
void receive_consume(struct receiver *receiver, struct upstream_request *upstream,
                     struct stream *stream, size_t length);
