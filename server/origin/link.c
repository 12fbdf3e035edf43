#include "server/origin/link.h"

#include "server/io/http2_session.h"
#include "server/io/memory.h"
#include "server/origin/pool.h"

enum {
    STRAY_BODY_MS = 500
};

void link_open_stream(struct link *link, struct http2_session *session)
{
    link->socket = session->socket;
    link->stream = must_allocate(sizeof *link->stream);
    http2_stream_open(link->stream, session, 0, &link->task);
}

/* Servers that send a body where none belongs would have it taken for the next reply.
 * So a connection rests after such a head, and is closed if anything comes meanwhile. */
static bool may_send_stray_body(const struct upstream_request *upstream)
{
    uint64_t length;
    return upstream->framing.kind == FRAMING_NONE &&
           (upstream->reply.present & HAS(TRANSFER_ENCODING) ||
            (head_content_length(&upstream->reply, &length) && length > 0));
}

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

enum loss link_loss(const struct link *link)
{
    const struct http2_stream *stream = link->stream;
    if (!stream || !stream->is_closed)
        return !stream && link->socket->input_ended ? LOSS_UNEXPLAINED : LOSS_NONE;
    if (stream->id > stream->session->last_processed_id)
        return stream->session->last_processed_id > 0 ? LOSS_AFTER_GOAWAY : LOSS_UNPROCESSED;
    if (stream->error == NGHTTP2_REFUSED_STREAM || stream->error == NGHTTP2_HTTP_1_1_REQUIRED)
        return stream->error == NGHTTP2_REFUSED_STREAM ? LOSS_UNPROCESSED : LOSS_NEEDS_HTTP1;
    return stream->session->is_over && !stream->session->is_leaving ? LOSS_UNEXPLAINED
                                                                    : LOSS_PROCESSED;
}

/* The stream may have gone by the time that they are read. */
static void end_body(struct link *link, struct upstream_request *upstream)
{
    struct buffer *trailers = &link->receiver.decoder.trailers;
    buffer_add(trailers, buffer_span(&link->stream->trailers));
    upstream->trailers = buffer_span(trailers);
    upstream->state = UPSTREAM_DONE;
}

void link_read_head(struct link *link, struct upstream_request *upstream,
                    const struct request_params *params)
{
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
