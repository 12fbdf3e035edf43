/*
 * A client's end of one exchange, in any protocol: a body to read, and a reply to write. Once a
 * head has switched it to a tunnel, the same two carry raw bytes. No function here runs `task`.
 */
#pragma once

#include "server/http/buffer.h"
#include "server/io/loop.h"
#include "server/io/outbox.h"

enum input_state {
    INPUT_DONE,
    INPUT_HELD, /* the client waits to be asked for it */
    INPUT_FLOWING,
    INPUT_CUT,
    INPUT_MALFORMED,
};

struct downstream {
    const struct protocol *protocol;
    struct task task; /* advances the exchange; whatever that waits for runs or defers it */

    /* Set with the head, if the body is to have a connection to itself and go as it is. */
    struct stream *socket;
    enum input_state input;  /* as of the last read() or consume() */
    struct span trailers;    /* of the request, once it is done */
    const char *input_fault; /* if it is malformed */
    bool is_lost;            /* what is sent no longer reaches the client */
    bool ends_by_closing;    /* so nothing can be read after the reply */
    bool sends_body_only;    /* no head is sent, nor any page: the client has sent no request of its
                                own */
    /* Set by the exchange: all that the server sent has been passed on, and its TLS did not say
     * whether that was all. */
    bool ended_without_close_notify;
    bool is_suspect; /* set by the exchange: what follows such a request cannot be trusted */
};

/* A status line and end-to-end fields, in two pieces. The protocol may add to the second. */
struct reply_head {
    struct span stored; /* which lasts until the exchange ends; may be empty */
    struct buffer *rest;
    int status;
    uint64_t length; /* of the representation, or LENGTH_UNKNOWN */
    bool has_body, opens_tunnel;
    bool ends_as_origins; /* the body is to end with the connection, as the origin's does */
};

struct protocol {
    /* The next bytes from the client, good until they are consumed or the loop turns. */
    struct span (*read)(struct downstream *downstream);
    void (*consume)(struct downstream *downstream, size_t length);

    /* `heads` are whole 1xx replies, and may be dropped. With `invite`, the origin wants the body.
     */
    void (*send_interim)(struct downstream *downstream, struct span heads, bool invite);
    /* Decides how the body is delimited, and adds the fields that say so. */
    void (*frame)(struct downstream *downstream, const struct reply_head *head);
    void (*send_head)(struct downstream *downstream, const struct reply_head *head);
    void (*send)(struct downstream *downstream, struct span data);
    /* Without a `loan`, the bytes must last until the exchange ends. */
    void (*lend)(struct downstream *downstream, struct span data, struct loan *loan);
    void (*send_end)(struct downstream *downstream, struct span trailers);
    /* How many bytes have yet to go. `task` runs when they have. */
    size_t (*backlog)(const struct downstream *downstream);
};

enum flow {
    FLOW_PAUSED, /* the downstream's task will run when there is more to do */
    FLOW_DONE,
    FLOW_BROKEN,
};
