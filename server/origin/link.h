/*
 * A link is one request's use of a connection to a server: the whole connection in HTTP/1, or one
 * stream of it in HTTP/2. These functions work the same on both.
 */
#pragma once

#include "server/io/http2_stream.h"
#include "server/origin/receive.h"
#include "server/origin/route.h"

struct link {
    struct stream *socket;          /* NULL without a connection; the pool owns it in HTTP/2 */
    struct http2_stream *stream;    /* NULL in HTTP/1 */
    struct task task;               /* set by the owner; runs when `stream` has changed */
    bool is_secure;                 /* set by the owner; gives the :scheme in HTTP/2 */
    bool is_chunked, has_sent_body; /* of the request */
    uint64_t progress_mark;         /* the stream's `progress` at the last link_take_progress() */
    struct receiver receiver;
};

/* Why a link has ended before a reply came. */
enum loss {
    LOSS_NONE,        /* the link has not ended */
    LOSS_UNEXPLAINED, /* the connection has ended; the server may have acted on the request */
    /* After these three, which only HTTP/2 has, a request of any method may be sent again. */
    LOSS_UNPROCESSED,  /* the server has refused the stream, or has left without serving any */
    LOSS_AFTER_GOAWAY, /* the server has served earlier streams, and is closing the connection */
    LOSS_NEEDS_HTTP1,  /* the server has reset the stream with HTTP_1_1_REQUIRED */
    LOSS_PROCESSED,    /* the stream has ended in some other way, and must not be retried */
};

/* Makes the link a new stream of `session`. For HTTP/1, the owner just sets `socket`. */
void link_open_stream(struct link *link, struct http2_session *session);

/* Ends the link, if it is open. An HTTP/1 connection that is fit for another request goes to the
 * pool for `hop`, unless that is NULL. */
void link_close(struct link *link, const struct hop *hop, const struct upstream_request *upstream);

/* `head` is in the form of HTTP/1.1, whichever protocol the link speaks. */
void link_send_head(struct link *link, struct span head, struct framing body);
void link_send(struct link *link, struct span data);
void link_send_end(struct link *link, struct span trailers);

static inline size_t link_backlog(const struct link *link)
{
    return link->stream ? link->stream->backlog : stream_backlog(link->socket);
}

/* Has some of the request's body yet to leave? */
bool link_is_sending(const struct link *link);
/* Has the server taken any of the backlog since this function was last called? */
bool link_take_progress(struct link *link);
/* Can the server still receive more of the request's body? */
bool link_takes_more(const struct link *link);
/* Are there received bytes that have not been consumed? */
bool link_has_input(const struct link *link);
/* Returns how much of the reply's body has come to this machine, and has not been consumed. Framing
 * that has yet to be parsed is included. */
uint64_t link_unread_bytes(const struct link *link);
enum loss link_loss(const struct link *link);

/* Parses the heads that have come into `upstream`, whose state then says whether more is needed. */
void link_read_head(struct link *link, struct upstream_request *upstream,
                    const struct upstream_params *params);
/* These two do the work of upstream_peek() and upstream_consume(). */
struct span link_peek(struct link *link, struct upstream_request *upstream);
void link_consume(struct link *link, struct upstream_request *upstream, size_t length);
