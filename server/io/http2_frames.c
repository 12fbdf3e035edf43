/* nghttp2's callbacks. They record what has happened in the session or stream and defer its owner's
 * task, so no exchange runs inside nghttp2. */
#include "server/io/http2_frames.h"

#include "server/http/framing.h"
#include "server/io/http2_session.h"
#include "server/io/memory.h"
#include "shm/base/clock.h"

enum {
    /* A head that is too large gets an error reply up to this size. Past it, the connection
     * ends. */
    FIELDS_SIZE_MAX = 2 * HEAD_SIZE_MAX,
    /* A smaller DATA frame counts as useful work only if it empties the backlog. */
    USEFUL_DATA_MIN = 256,
};

static struct http2_stream *stream_of(nghttp2_session *codec, int32_t id)
{
    return nghttp2_session_get_stream_user_data(codec, id);
}

static struct span span_of_octets(const void *octets, size_t length)
{
    return (struct span){octets, length};
}

/* Ends the connection of a client that resets too many streams. */
static void count_reset(struct http2_session *session)
{
    if (session->accept && !http2_limits_admit_reset(&session->limits, loop_now_ms()))
        http2_session_end(session, NGHTTP2_ENHANCE_YOUR_CALM);
}

static int on_begin_fields(nghttp2_session *codec, const nghttp2_frame *frame, void *context)
{
    struct http2_session *session = context;
    int32_t id = frame->hd.stream_id;
    http2_head_begin(&session->head);
    if (frame->hd.type != NGHTTP2_HEADERS || frame->headers.cat != NGHTTP2_HCAT_REQUEST)
        return 0;
    if (id - 2 > session->last_opened_id)
        session->last_skipped_id = id - 2;
    session->last_opened_id = id;
    return nghttp2_session_set_stream_user_data(codec, id, session->accept(session, id));
}

static int refuse_field(nghttp2_session *codec, const nghttp2_frame *frame, const uint8_t *name,
                        size_t name_length, const uint8_t *value, size_t value_length,
                        uint8_t flags, void *context)
{
    nghttp2_submit_rst_stream(codec, NGHTTP2_FLAG_NONE, frame->hd.stream_id,
                              NGHTTP2_PROTOCOL_ERROR);
    return NGHTTP2_ERR_TEMPORAL_CALLBACK_FAILURE;
}

static int on_field(nghttp2_session *codec, const nghttp2_frame *frame, const uint8_t *name,
                    size_t name_length, const uint8_t *value, size_t value_length, uint8_t flags,
                    void *context)
{
    struct http2_session *session = context;
    struct span text = span_of_octets(value, value_length);
    /* Spaces around a server's value are trimmed: servers do send them, browsers accept them, and
     * HTTP/1 drops them too. */
    if (!http2_head_add(&session->head, span_of_octets(name, name_length),
                        session->accept ? text : span_trim(text)))
        return refuse_field(codec, frame, name, name_length, value, value_length, flags, context);
    if (session->head.size <= FIELDS_SIZE_MAX)
        return 0;
    http2_session_end(session, NGHTTP2_ENHANCE_YOUR_CALM);
    return NGHTTP2_ERR_CALLBACK_FAILURE;
}

/* Stores a whole block of fields in the stream, as a head in the form of HTTP/1 or as trailers. */
static void take_fields(struct http2_session *session, struct http2_stream *stream,
                        const nghttp2_frame *frame)
{
    const struct http2_head *head = &session->head;
    bool are_trailers =
        frame->headers.cat == NGHTTP2_HCAT_HEADERS && head->pseudo[PSEUDO_STATUS].length == 0;
    bool is_large = head->size > HEAD_SIZE_MAX || stream->heads.length > FIELDS_SIZE_MAX;
    if (are_trailers) {
        stream->has_trailers = true;
        buffer_add(&stream->trailers, buffer_span(&head->lines));
        if (is_large || !trailers_filter(&stream->trailers))
            http2_stream_reset(stream, NGHTTP2_PROTOCOL_ERROR);
    } else if (is_large) {
        stream->has_large_head = true;
    } else if (session->accept) {
        http2_head_write_request(head, session->proxy_port, &stream->heads);
    } else {
        http2_head_write_reply(head, &stream->heads);
    }
}

/* The acknowledgement of our SETTINGS measures the round trip. The peer's first SETTINGS wakes the
 * streams that are already open. */
static void take_settings(struct http2_session *session, bool is_ack)
{
    struct http2_stream *stream;
    if (is_ack && !session->round_trip_ns)
        session->round_trip_ns = clock_ns() - session->opened_ns;
    if (!session->has_settings)
        LIST_FOREACH (stream, &session->streams, link)
            task_defer(stream->task);
    session->has_settings = true;
}

static int on_frame(nghttp2_session *codec, const nghttp2_frame *frame, void *context)
{
    struct http2_session *session = context;
    uint8_t type = frame->hd.type;
    if (type == NGHTTP2_SETTINGS)
        take_settings(session, frame->hd.flags & NGHTTP2_FLAG_ACK);
    else if (type == NGHTTP2_PING && frame->hd.flags & NGHTTP2_FLAG_ACK && session->awaits_ping)
        http2_session_refuse_new_streams(session);
    if (type == NGHTTP2_GOAWAY && !session->accept) {
        session->is_leaving = true;
        session->last_processed_id = frame->goaway.last_stream_id;
    }
    struct http2_stream *stream =
        type <= NGHTTP2_HEADERS ? stream_of(codec, frame->hd.stream_id) : NULL;
    if (!stream)
        return 0;
    if (type == NGHTTP2_HEADERS)
        take_fields(session, stream, frame);
    stream->input_ended = frame->hd.flags & NGHTTP2_FLAG_END_STREAM && !stream->is_closed;
    task_defer(stream->task);
    return 0;
}

static int on_data(nghttp2_session *codec, uint8_t flags, int32_t id, const uint8_t *data,
                   size_t length, void *context)
{
    struct http2_stream *stream = stream_of(codec, id);
    nghttp2_session_consume_connection(codec, length);
    if (!stream)
        return 0;
    http2_stream_receive(stream, span_of_octets(data, length));
    task_defer(stream->task);
    return 0;
}

static int on_invalid_frame(nghttp2_session *codec, const nghttp2_frame *frame, int error,
                            void *context)
{
    struct http2_session *session = context;
    if (frame->hd.stream_id > session->last_reset_id)
        session->last_reset_id = frame->hd.stream_id;
    return 0;
}

static int on_stream_closed(nghttp2_session *codec, int32_t id, uint32_t error, void *context)
{
    struct http2_session *session = context;
    struct http2_stream *stream = stream_of(codec, id);
    if (stream && !stream->has_sent_end && stream->output != HTTP2_OUTPUT_CUT)
        count_reset(session);
    else
        http2_limits_count_finished_stream(&session->limits);
    if (!stream)
        return 0;
    http2_stream_mark_closed(stream, error);
    task_defer(stream->task);
    return 0;
}

static int on_frame_sent(nghttp2_session *codec, const nghttp2_frame *frame, void *context)
{
    struct http2_session *session = context;
    const nghttp2_frame_hd *head = &frame->hd;
    if (head->type == NGHTTP2_RST_STREAM && head->stream_id > session->last_reset_id)
        session->last_reset_id = head->stream_id;
    /* http2_stream_reset() detaches a stream first. So if the stream is still attached, nghttp2 has
     * reset it for a fault of the peer's. */
    if (head->type == NGHTTP2_RST_STREAM && stream_of(codec, head->stream_id))
        stream_of(codec, head->stream_id)->is_malformed = true;
    if (head->type == NGHTTP2_GOAWAY)
        session->sent_goaway_error = frame->goaway.error_code;
    /* The PING of a graceful shutdown is submitted only now, or nghttp2 would send it before the
     * GOAWAY. */
    if (head->type == NGHTTP2_GOAWAY && session->awaits_ping)
        nghttp2_submit_ping(codec, NGHTTP2_FLAG_NONE, NULL);
    bool is_end = head->type <= NGHTTP2_HEADERS && head->flags & NGHTTP2_FLAG_END_STREAM;
    struct http2_stream *stream = is_end ? stream_of(codec, head->stream_id) : NULL;
    if (stream) {
        stream->has_sent_end = true;
        task_defer(stream->task);
    }
    return 0;
}

/* Resets a stream whose head or trailers could not be sent, since it would wait for ever. */
static int on_frame_not_sent(nghttp2_session *codec, const nghttp2_frame *frame, int error,
                             void *context)
{
    struct http2_stream *stream =
        frame->hd.type == NGHTTP2_HEADERS ? stream_of(codec, frame->hd.stream_id) : NULL;
    if (stream && frame->headers.cat != NGHTTP2_HCAT_REQUEST) {
        http2_stream_reset(stream, NGHTTP2_INTERNAL_ERROR);
        task_defer(stream->task);
    }
    return 0;
}

static int send_data(nghttp2_session *codec, nghttp2_frame *frame, const uint8_t *frame_head,
                     size_t length, nghttp2_data_source *source, void *context)
{
    struct http2_session *session = context;
    struct http2_stream *stream = stream_of(codec, frame->hd.stream_id);
    /* A peer that opens its window a few bytes at a time earns no credit against the limits. */
    if (length >= USEFUL_DATA_MIN || length == stream->backlog)
        http2_limits_count_sent_data(&session->limits, length);
    session->data_sent += length;
    stream_write(session->socket, frame_head, FRAME_HEAD_SIZE);
    http2_stream_emit(stream, length);
    return stream_has_room(session->socket) ? 0 : NGHTTP2_ERR_PAUSE;
}

const nghttp2_session_callbacks *http2_frame_callbacks(void)
{
    static nghttp2_session_callbacks *all;
    if (all)
        return all;
    nghttp2_session_callbacks_new(&all);
    nghttp2_session_callbacks_set_on_begin_headers_callback(must_have(all), on_begin_fields);
    nghttp2_session_callbacks_set_on_header_callback(all, on_field);
    nghttp2_session_callbacks_set_on_invalid_header_callback(all, refuse_field);
    nghttp2_session_callbacks_set_on_frame_recv_callback(all, on_frame);
    nghttp2_session_callbacks_set_on_data_chunk_recv_callback(all, on_data);
    nghttp2_session_callbacks_set_on_invalid_frame_recv_callback(all, on_invalid_frame);
    nghttp2_session_callbacks_set_on_stream_close_callback(all, on_stream_closed);
    nghttp2_session_callbacks_set_on_frame_send_callback(all, on_frame_sent);
    nghttp2_session_callbacks_set_on_frame_not_send_callback(all, on_frame_not_sent);
    nghttp2_session_callbacks_set_send_data_callback(all, send_data);
    return all;
}
