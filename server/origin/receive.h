/* Reading an HTTP/1.1 reply from a stream into a call. */
#pragma once

#include "server/request/source.h"

struct receiver {
    struct head_scanner scanner;
    struct decoder decoder;
    unsigned interim_count;
    bool heard;   /* some byte has come */
    bool garbled; /* and was no head */
};

/* Reads interim replies and then the head, as far as they have come. The call's state says how far
 * that was. */
void receive_head(struct receiver *receiver, struct call *call, struct stream *stream,
                  const struct order *order);

/* As call_peek() and call_consume(). */
struct span receive_peek(struct receiver *receiver, struct call *call, struct stream *stream);
void receive_consume(struct receiver *receiver, struct call *call, struct stream *stream,
                     size_t length);
