/* One request's use of a connection to a server: the whole of it in HTTP/1, or a stream of HTTP/2.
 */
#pragma once

#include "server/io/http2_stream.h"
#include "server/origin/receive.h"
#include "server/origin/route.h"

struct link {
    struct stream *socket;       /* NULL while there is none */
    struct http2_stream *stream; /* NULL in HTTP/1 */
    struct task task;            /* which the owner sets, for the stream to run */
    bool is_secure;              /* the owner sets this too */
    bool is_chunked, has_sent_body;
    uint64_t progress_mark;
    struct receiver receiver;
};

/* Why a link has ended before a reply came. */
enum loss {
    LOSS_NONE,
    LOSS_UNEXPLAINED,
    LOSS_UNPROCESSED,  /* so the request may be sent again, whatever it is */
    LOSS_AFTER_GOAWAY, /* the same, from a connection that has served others and is closing */
    LOSS_NEEDS_HTTP1,  /* the same */
    LOSS_PROCESSED,
};

void link_open_stream(struct link *link, struct http2_session *session);
/* With `hop`, a connection of its own that is fit for another request is kept for that. */
void link_close(struct link *link, const struct hop *hop, const struct upstream_request *upstream);

/* `head` is as HTTP/1.1 has it. */
void link_send_head(struct link *link, struct span head, struct framing body);
void link_send(struct link *link, struct span data);
void link_send_end(struct link *link, struct span trailers);

static inline size_t link_backlog(const struct link *link)
{
    return link->stream ? link->stream->backlog : stream_backlog(link->socket);
}

/* Has some of a body that was handed over yet to go? */
bool link_is_sending(const struct link *link);
/* Has the server taken any of the backlog since the last call? */
bool link_take_progress(struct link *link);
bool link_takes_more(const struct link *link);
bool link_has_input(const struct link *link);
enum loss link_loss(const struct link *link);

void link_read_head(struct link *link, struct upstream_request *upstream,
                    const struct request_params *params);
struct span link_peek(struct link *link, struct upstream_request *upstream);
void link_consume(struct link *link, struct upstream_request *upstream, size_t length);
