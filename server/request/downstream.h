/* A client's end of one exchange, in any protocol: a body to read, and a reply to write. Once a
 * head has turned the exchange into a tunnel, the same functions carry raw bytes. No function here
 * runs `task` before it returns. */
#pragma once

#include "server/http/buffer.h"
#include "server/io/loop.h"
#include "server/io/outbox.h"

/* How far the request's body has come. */
enum input_state {
    INPUT_DONE,
    INPUT_HELD, /* the client has sent "Expect: 100-continue", and waits to be invited */
    INPUT_FLOWING,
    INPUT_CUT,
    INPUT_MALFORMED,
};

struct downstream {
    const struct protocol *protocol;
    /* This task advances the exchange. Whatever the exchange waits for runs or defers it. */
    struct task task;

    /* Set when the head is framed, if the body goes unchanged on a connection of its own. Bytes may
     * then be spliced to this socket. */
    struct stream *socket;
    /* The state of the request's body, as of the last read() or consume(). */
    enum input_state input;
    struct span trailers;    /* the request's trailers, once the input is done */
    const char *input_fault; /* what is wrong, in INPUT_MALFORMED */
    bool is_lost;            /* what is sent no longer reaches the client */
    bool ends_by_closing; /* the reply ends by closing the connection, so no more input can come */
    bool sends_body_only; /* The client was intercepted and has sent no request, so it gets no head
                             or error page, only the bytes of a tunnel. */
    /* The exchange sets this if the server's connection ended without a TLS close_notify, and all
     * that came has been passed on. The client's connection should then end in the same way. */
    bool ended_without_close_notify;
    /* The exchange sets this if the request could not be parsed or routed. Later bytes on the
     * connection are then not trusted. */
    bool request_was_rejected;
};

/* A status line and end-to-end fields, in two pieces. The protocol may add to the second. */
struct reply_head {
    struct span stored; /* the first piece, which lasts until the exchange ends; may be empty */
    struct buffer *rest;
    int status;
    uint64_t length; /* of the body, or of the body that a GET would get; or LENGTH_UNKNOWN */
    bool has_body, opens_tunnel;
    bool ends_by_closing_tls; /* the body is to end with the connection, as the origin's does */
};

/* What HTTP/1 and HTTP/2 each implement. */
struct protocol {
    /* Returns the next bytes from the client, which last until they are consumed or the loop
     * turns. */
    struct span (*read)(struct downstream *downstream);
    void (*consume)(struct downstream *downstream, size_t length);

    /* Sends `heads`, which are whole 1xx replies, if the client can take them. `invite` says that
     * the origin has asked for the request's body. */
    void (*send_interim)(struct downstream *downstream, struct span heads, bool invite);
    /* Decides how the body is delimited, and adds the fields that say so. */
    void (*frame)(struct downstream *downstream, const struct reply_head *head);
    void (*send_head)(struct downstream *downstream, const struct reply_head *head);
    void (*send)(struct downstream *downstream, struct span data);
    /* Sends bytes without copying them. `loan` is held until they have gone. If it is NULL, the
     * bytes must last until the exchange ends. */
    void (*lend)(struct downstream *downstream, struct span data, struct loan *loan);
    void (*send_end)(struct downstream *downstream, struct span trailers);
    /* Returns how many bytes have yet to go to the client. `task` runs once they have gone. */
    size_t (*backlog)(const struct downstream *downstream);
    /* Returns how many of the bytes that were sent have not reached the client, to within their
     * framing. Once the exchange `has_ended`, bytes that are on their way count as received, so
     * that a whole reply costs no system call. */
    uint64_t (*unreceived)(const struct downstream *downstream, bool has_ended);
};

/* How far a step that moves bytes has got. */
enum flow {
    FLOW_PAUSED, /* the downstream's task will run when there is more to do */
    FLOW_DONE,
    FLOW_BROKEN,
};
