/* Passes bytes between a socket and nghttp2, and checks each incoming frame against the limits.
 * http2_frames.c handles what nghttp2 makes of the frames, and http2_goaway.c ends a session. */
#include "server/io/http2_session.h"

#include "server/io/http2_frames.h"
#include "server/io/memory.h"
#include "shm/base/clock.h"

enum {
    /* Clients get the smaller window, since a client may open many streams whose input nothing
     * reads. A server only answers the streams that we open. */
    WINDOW_FOR_CLIENTS = 65535,
    WINDOW_FOR_SERVERS = 256 * 1024,
    /* The connection's window is so large that only the streams' own windows hold data back. */
    CONNECTION_WINDOW = 1024 * 1024 * 1024,
};

void http2_session_abandon(struct http2_session *session)
{
    struct http2_stream *stream;
    session->is_over = true;
    LIST_FOREACH (stream, &session->streams, link) {
        if (!stream->is_closed)
            http2_stream_mark_closed(stream, NGHTTP2_CONNECT_ERROR);
        task_defer(stream->task);
    }
}

/* Returns false if the codec has failed. */
static bool send_frames(struct http2_session *session)
{
    const uint8_t *data;
    ssize_t length = 0;
    while (stream_has_room(session->socket) &&
           (length = nghttp2_session_mem_send(session->codec, &data)) > 0)
        stream_write(session->socket, data, (size_t)length);
    return length >= 0;
}

static void on_task(struct task *task)
{
    struct http2_session *session = CONTAINER_OF(task, struct http2_session, task);
    const struct stream *socket = session->socket;
    if (!session->is_over &&
        (!send_frames(session) || socket->input_ended || socket->output_error ||
         !(nghttp2_session_want_read(session->codec) ||
           nghttp2_session_want_write(session->codec)) ||
         (session->is_ending && !stream_has_room(socket))))
        http2_session_abandon(session);
    session->notify(session);
}

static nghttp2_option *options(void)
{
    static nghttp2_option *option;
    if (option)
        return option;
    nghttp2_option_new(&option);
    nghttp2_option_set_no_auto_window_update(must_have(option), true);
    nghttp2_option_set_no_closed_streams(option, true);
    nghttp2_option_set_max_send_header_block_length(option, 2 * (size_t)HEAD_SIZE_MAX);
#if NGHTTP2_VERSION_NUM >= 0x013200 /* http2_head_add() checks for such whitespace */
    nghttp2_option_set_no_rfc9113_leading_and_trailing_ws_validation(option, true);
#endif
    return option;
}

void http2_session_open(struct http2_session *session)
{
    uint32_t window = session->accept ? WINDOW_FOR_CLIENTS : WINDOW_FOR_SERVERS;
    const nghttp2_settings_entry settings[] = {
        {.settings_id = NGHTTP2_SETTINGS_MAX_CONCURRENT_STREAMS, .value = HTTP2_STREAMS_MAX},
        {.settings_id = NGHTTP2_SETTINGS_MAX_HEADER_LIST_SIZE, .value = HEAD_SIZE_MAX},
        {.settings_id = NGHTTP2_SETTINGS_INITIAL_WINDOW_SIZE, .value = window},
        {.settings_id = NGHTTP2_SETTINGS_ENABLE_PUSH, .value = false}, /* sent only to servers */
    };
    (session->accept ? nghttp2_session_server_new2 : nghttp2_session_client_new2)(
        &session->codec, http2_frame_callbacks(), session, options());
    nghttp2_submit_settings(must_have(session->codec), NGHTTP2_FLAG_NONE, settings,
                            sizeof settings / sizeof *settings - (session->accept != NULL));
    nghttp2_session_set_local_window_size(session->codec, NGHTTP2_FLAG_NONE, 0, CONNECTION_WINDOW);
    session->first_window = window;
    session->last_processed_id = INT32_MAX;
    session->frame_left = session->accept ? NGHTTP2_CLIENT_MAGIC_LEN : 0;
    session->opened_ns = clock_ns();
    session->task.run = on_task;
    http2_session_follow_socket(session);
}

void http2_session_close(struct http2_session *session)
{
    ASSERT(session->stream_count == 0);
    task_cancel(&session->task);
    nghttp2_session_del(session->codec);
    http2_head_free(&session->head);
}

/* Returns true for a client's DATA or HEADERS on a stream that is closed, and that we have not
 * reset. nghttp2 ignores such a frame, since it cannot tell it from one that crossed our reset. */
static bool is_on_closed_stream(const struct http2_session *session, uint8_t type, int32_t id)
{
    return session->accept && type <= NGHTTP2_HEADERS && id <= session->last_opened_id &&
           id > session->last_reset_id &&
           nghttp2_session_get_stream_remote_close(session->codec, id) < 0;
}

/* Checks a frame's header before nghttp2 does, since nghttp2 does not report the frames that it
 * ignores. */
static void begin_frame(struct http2_session *session, const char *head)
{
    uint32_t length = span_big_endian((struct span){head, 3});
    uint8_t type = (uint8_t)head[3];
    int32_t id = (int32_t)(span_big_endian((struct span){head + 5, 4}) & INT32_MAX);
    session->frame_left = FRAME_HEAD_SIZE + length;
    if (!http2_limits_admit_frame(&session->limits, type, length, loop_now_ms()))
        http2_session_end(session, NGHTTP2_ENHANCE_YOUR_CALM);
    else if (is_on_closed_stream(session, type, id))
        http2_session_end(session, id % 2 == 0 || id <= session->last_skipped_id
                                       ? NGHTTP2_PROTOCOL_ERROR
                                       : NGHTTP2_STREAM_CLOSED);
}

static void receive_frames(struct http2_session *session)
{
    struct stream *socket = session->socket;
    while (socket->input_length >= (session->frame_left > 0 ? 1 : FRAME_HEAD_SIZE)) {
        const void *input = socket->input;
        if (session->frame_left == 0)
            begin_frame(session, input);
        if (session->is_ending)
            return;
        size_t length = size_at_most(session->frame_left, socket->input_length);
        ssize_t result = nghttp2_session_mem_recv(session->codec, input, length);
        if (result < 0)
            http2_session_end(session, result == NGHTTP2_ERR_FLOODED ? NGHTTP2_ENHANCE_YOUR_CALM
                                                                     : NGHTTP2_PROTOCOL_ERROR);
        session->frame_left -= length;
        stream_consume(socket, length);
    }
}

void http2_session_follow_socket(struct http2_session *session)
{
    if (!session->is_over && !session->is_ending)
        receive_frames(session);
    if ((session->is_over || session->is_ending) && session->socket->input_length > 0)
        stream_consume(session->socket, session->socket->input_length);
    http2_session_flush(session);
}

bool http2_session_has_room(const struct http2_session *session)
{
    uint32_t limit = nghttp2_session_get_remote_settings(session->codec,
                                                         NGHTTP2_SETTINGS_MAX_CONCURRENT_STREAMS);
    return session->has_settings && !session->is_leaving && !session->is_over &&
           !session->socket->input_ended &&
           session->stream_count < size_at_most(limit, HTTP2_STREAMS_MAX) &&
           nghttp2_session_get_next_stream_id(session->codec) < INT32_MAX;
}
