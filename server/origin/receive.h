/* Reading a reply into a call. */
#pragma once

#include "server/request/source.h"

struct receiver {
    struct head_scanner scanner;
    struct decoder decoder;
    unsigned interim_count;
    bool has_received;          /* some byte has come */
    bool has_bad_head;          /* and was no head */
    bool is_http2, has_no_body; /* the second only for that protocol */
};

/* Reads interim replies and then the head, as far as they have come. The call's state says how far
 * that was. Returns how much of `input` it has used. */
size_t receive_heads(struct receiver *receiver, struct upstream_request *upstream,
                     struct span input, const struct request_params *params);
void receive_fail(struct upstream_request *upstream, enum proxy_error type, const char *cause);

/* As upstream_peek() and upstream_consume(), for HTTP/1. */
struct span receive_peek(struct receiver *receiver, struct upstream_request *upstream,
                         struct stream *stream);
void receive_consume(struct receiver *receiver, struct upstream_request *upstream,
                     struct stream *stream, size_t length);
