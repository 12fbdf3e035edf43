/* Sends a request and reads its reply over either an HTTP/1 connection or an HTTP/2 stream. */
#include "server/origin/link.h"

#include <sys/ioctl.h>

#include "server/io/http2_session.h"
#include "server/io/memory.h"
#include "server/origin/pool.h"

enum {
    STRAY_BODY_MS = 500
};

void link_open_stream(struct link *link, struct http2_session *session)
{
    ASSERT(!link->stream && (!link->socket || link->socket == session->socket));
    link->socket = session->socket;
    link->stream = must_allocate(sizeof *link->stream);
    http2_stream_open(link->stream, session, 0, &link->task);
}

/* Some servers send a body with a reply that must have none, such as one to HEAD. That body would
 * be taken for the next reply. So if the head announces a body, the connection rests in the pool
 * for STRAY_BODY_MS, and is closed if anything comes. */
static bool may_send_stray_body(const struct upstream_request *upstream)
{
    uint64_t length;
    return upstream->framing.kind == FRAMING_NONE &&
           (upstream->reply.present & HAS(TRANSFER_ENCODING) ||
            (head_content_length(&upstream->reply, &length) && length > 0));
}

/* Is an HTTP/1 connection sound and between messages? A send of the head may still be in flight,
 * since the reply proves that the server has had it. */
static bool can_be_reused(const struct link *link, const struct upstream_request *upstream)
{
    const struct stream *socket = link->socket;
    return socket->input_length == 0 && !socket->input_ended && !socket->output_error &&
           !socket->queued && (!socket->in_flight || !link->has_sent_body) &&
           head_keeps_alive(&upstream->reply);
}

void link_close(struct link *link, const struct hop *hop, const struct upstream_request *upstream)
{
    if (link->stream) {
        http2_stream_close(link->stream, NGHTTP2_CANCEL);
        http2_stream_free(link->stream);
        free(link->stream);
        task_cancel(&link->task);
    } else if (link->socket && hop && can_be_reused(link, upstream)) {
        connection_pool_keep(hop, link->socket, may_send_stray_body(upstream) ? STRAY_BODY_MS : 0);
    } else if (link->socket) {
        stream_close(link->socket, NULL);
    }
    link->socket = NULL;
    link->stream = NULL;
}

void link_send_head(struct link *link, struct span head, struct framing body)
{
    ASSERT(link->socket && head.length > 0);
    link->is_chunked = body.kind == FRAMING_CHUNKED;
    link->has_sent_body = false;
    link->receiver.is_http2 = link->stream != NULL;
    link->receiver.scanner = (struct head_scanner){0};
    if (link->stream)
        http2_stream_send_head(link->stream, http2_fields_of_request(head, link->is_secure),
                               !framing_is_empty(body));
    else
        stream_write(link->socket, head.data, head.length);
}

/* Writes one chunk. For the last, `length` is 0 and `data` holds the trailers. */
static void send_chunk(struct stream *socket, size_t length, struct span data)
{
    char space[CHUNK_HEAD_SIZE];
    struct span line = chunk_head(space, length);
    stream_write(socket, line.data, line.length);
    stream_write(socket, data.data, data.length);
    stream_write(socket, "\r\n", 2);
}

void link_send(struct link *link, struct span data)
{
    if (data.length == 0)
        return;
    link->has_sent_body = true;
    if (link->stream)
        http2_stream_write(link->stream, data);
    else if (link->is_chunked)
        send_chunk(link->socket, data.length, data);
    else
        stream_write(link->socket, data.data, data.length);
}

void link_send_end(struct link *link, struct span trailers)
{
    link->has_sent_body |= link->is_chunked;
    if (link->stream)
        http2_stream_end(link->stream, trailers);
    else if (link->is_chunked)
        send_chunk(link->socket, 0, trailers);
}

bool link_is_sending(const struct link *link)
{
    return link->stream ? !link->stream->has_sent_end
                        : link->has_sent_body && stream_backlog(link->socket) > 0;
}

bool link_take_progress(struct link *link)
{
    if (!link->stream)
        return stream_take_progress(link->socket) > 0;
    bool has_moved = link->stream->progress != link->progress_mark;
    link->progress_mark = link->stream->progress;
    return has_moved;
}

bool link_takes_more(const struct link *link)
{
    return link->stream ? !link->stream->is_closed
                        : !link->socket->output_error && !link->socket->input_ended;
}

bool link_has_input(const struct link *link)
{
    return link->stream ? http2_stream_peek(link->stream).length > 0
                        : link->socket->input_length > 0;
}

uint64_t link_unread_bytes(const struct link *link)
{
    if (link->stream)
        return http2_stream_input(link->stream).length;
    const struct decoder *decoder = &link->receiver.decoder;
    unsigned in_kernel = 0;
    ioctl(link->socket->fd, FIONREAD, &in_kernel);
    uint64_t unread = (uint64_t)link->socket->input_length + in_kernel;
    return decoder->kind == FRAMING_LENGTH && decoder->remaining < unread ? decoder->remaining
                                                                          : unread;
}

enum loss link_loss(const struct link *link)
{
    const struct http2_stream *stream = link->stream;
    if (!stream)
        return link->socket->input_ended ? LOSS_UNEXPLAINED : LOSS_NONE;
    if (!stream->is_closed)
        return LOSS_NONE;
    const struct http2_session *session = stream->session;
    if (stream->id > session->last_processed_id)
        return session->last_processed_id > 0 ? LOSS_AFTER_GOAWAY : LOSS_UNPROCESSED;
    if (stream->error == NGHTTP2_REFUSED_STREAM)
        return LOSS_UNPROCESSED;
    if (stream->error == NGHTTP2_HTTP_1_1_REQUIRED)
        return LOSS_NEEDS_HTTP1;
    return session->is_over && !session->is_leaving ? LOSS_UNEXPLAINED : LOSS_PROCESSED;
}

/* Ends an HTTP/2 reply. The trailers are copied, since the stream may be freed before the owner
 * reads them. */
static void end_body(struct link *link, struct upstream_request *upstream)
{
    struct buffer *trailers = &link->receiver.decoder.trailers;
    buffer_add(trailers, buffer_span(&link->stream->trailers));
    upstream->trailers = buffer_span(trailers);
    upstream->state = UPSTREAM_DONE;
}

void link_read_head(struct link *link, struct upstream_request *upstream,
                    const struct upstream_params *params)
{
    ASSERT(link->socket && upstream->state == UPSTREAM_AWAITING);
    struct http2_stream *stream = link->stream;
    struct stream *socket = link->socket;
    if (!stream) {
        struct span input = {socket->input, socket->input_length};
        size_t used = receive_heads(&link->receiver, upstream, input, params);
        if (used > 0)
            stream_consume(socket, used);
    } else if (stream->has_large_head) {
        receive_fail(upstream, ERROR_HTTP_PROTOCOL_ERROR, "the head is larger than 64 KiB");
    } else {
        link->receiver.has_no_body =
            stream->input_ended && !link_has_input(link) && !stream->has_trailers;
        receive_heads(&link->receiver, upstream, buffer_span(&stream->heads), params);
        stream->heads.length = 0;
        stream->content_length_left = upstream->has_reply ? upstream->framing.length : 0;
    }
}

struct span link_peek(struct link *link, struct upstream_request *upstream)
{
    const struct http2_stream *stream = link->stream;
    if (!stream)
        return receive_peek(&link->receiver, upstream, link->socket);
    struct span data = http2_stream_peek(stream);
    if (data.length == 0 && stream->input_ended)
        end_body(link, upstream);
    else if (data.length == 0 && stream->is_closed)
        receive_fail(upstream, ERROR_HTTP_RESPONSE_INCOMPLETE,
                     "its stream ended before the body did");
    return data;
}

void link_consume(struct link *link, struct upstream_request *upstream, size_t length)
{
    if (!link->stream) {
        receive_consume(&link->receiver, upstream, link->socket, length);
        return;
    }
    http2_stream_consume(link->stream, length);
    if (upstream->framing.kind == FRAMING_LENGTH && link->stream->content_length_left == 0)
        end_body(link, upstream);
}
