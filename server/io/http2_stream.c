/* Buffers a stream's input and output, tunes its receive window, and bounds the memory that all of
 * a worker's streams hold. */
#include "server/io/http2_stream.h"

#include "server/io/http2_session.h"
#include "server/io/memory.h"
#include "shm/base/clock.h"

enum {
    PIECE_ROOM_MIN = 2048,
    LENT_MIN = 2048, /* fewer bytes are cheaper to copy than to lend */
    /* A window is reopened when half of it is used, so this size fills 1.3 Gbit/s at a round trip
     * of 50 ms. */
    WINDOW_MAX = 16 * 1024 * 1024,
    WINDOW_NS_PER_BYTE = 3, /* a window may have one byte for this much of the round trip */
    /* Limits over all the streams of a worker: on the growth of windows, and on `held` bytes. */
    EXTRA_WINDOWS_MAX = 64 * 1024 * 1024,
    HELD_MAX = 128 * 1024 * 1024,
};

/* A part of a stream's backlog, either lent by the owner or copied into `copy`. */
struct http2_piece {
    struct loan loan;    /* held by the backlog, and by each outbox that the piece is lent to */
    struct loan *source; /* the owner's loan, or NULL for a copy */
    struct span data;
    size_t room; /* unused bytes of `copy` */
    STAILQ_ENTRY(http2_piece) link;
    char copy[];
};

static size_t extra_windows, held_in_all;
/* The streams that hold memory. The one that has been stalled longest comes first. */
static TAILQ_HEAD(, http2_stream) holders = TAILQ_HEAD_INITIALIZER(holders);

static void subtract_held(struct http2_stream *stream, size_t length)
{
    if (length == 0)
        return;
    ASSERT(length <= stream->held && stream->held <= held_in_all);
    stream->held -= length;
    held_in_all -= length;
    TAILQ_REMOVE(&holders, stream, holding);
    if (stream->held > 0)
        TAILQ_INSERT_TAIL(&holders, stream, holding);
}

static void drop_input(struct http2_stream *stream)
{
    subtract_held(stream, http2_stream_input(stream).length);
    buffer_recycle(&stream->input);
    stream->consumed = 0;
}

static void drop_longest_stalled(struct task *task)
{
    while (held_in_all > HELD_MAX) {
        struct http2_stream *stream = TAILQ_FIRST(&holders);
        stream->input_ended = false;
        drop_input(stream);
        http2_stream_reset(stream, NGHTTP2_ENHANCE_YOUR_CALM);
        task_defer(stream->task);
    }
}

static void add_held(struct http2_stream *stream, size_t length)
{
    /* Streams are dropped in a task, since an owner may be reading its input just now. */
    static struct task drop_task = {.run = drop_longest_stalled};
    if (stream->held == 0 && length > 0)
        TAILQ_INSERT_TAIL(&holders, stream, holding);
    stream->held += length;
    held_in_all += length;
    if (held_in_all > HELD_MAX)
        task_defer(&drop_task);
}

void http2_stream_open(struct http2_stream *stream, struct http2_session *session, int32_t id,
                       struct task *task)
{
    memory_unpoison(stream->heads.data, stream->heads.capacity);
    memory_unpoison(stream->input.data, stream->input.capacity);
    *stream = (struct http2_stream){
        .session = session,
        .id = id,
        .heads = stream->heads,
        .task = task,
        .input = stream->input,
        .window = session->first_window,
    };
    STAILQ_INIT(&stream->pieces);
    LIST_INSERT_HEAD(&session->streams, stream, link);
    session->stream_count++;
}

static void drop_first_piece(struct http2_stream *stream)
{
    struct http2_piece *piece = STAILQ_FIRST(&stream->pieces);
    STAILQ_REMOVE_HEAD(&stream->pieces, link);
    subtract_held(stream, piece->source ? 0 : piece->data.length);
    stream->last = stream->last == piece ? NULL : stream->last;
    loan_release(&piece->loan);
}

void http2_stream_mark_closed(struct http2_stream *stream, uint32_t error)
{
    stream->is_closed = true;
    stream->error = error;
    stream->lost += stream->backlog;
    stream->backlog = 0;
    while (!STAILQ_EMPTY(&stream->pieces))
        drop_first_piece(stream);
}

void http2_stream_reset(struct http2_stream *stream, uint32_t error)
{
    nghttp2_session *codec = stream->session->codec;
    if (stream->is_closed)
        return;
    nghttp2_session_set_stream_user_data(codec, stream->id, NULL);
    nghttp2_submit_rst_stream(codec, NGHTTP2_FLAG_NONE, stream->id, error);
    http2_stream_mark_closed(stream, error);
    http2_session_flush(stream->session);
}

void http2_stream_close(struct http2_stream *stream, uint32_t error)
{
    struct http2_session *session = stream->session;
    http2_stream_reset(stream, error);
    drop_input(stream);
    extra_windows -= stream->window - session->first_window;
    buffer_recycle(&stream->heads);
    memory_poison(stream->heads.data, stream->heads.capacity);
    memory_poison(stream->input.data, stream->input.capacity);
    if (stream->trailers.data || stream->trailers_to_send.data) {
        buffer_free(&stream->trailers);
        buffer_free(&stream->trailers_to_send);
    }
    ASSERT(stream->held == 0 && session->stream_count > 0);
    LIST_REMOVE(stream, link);
    session->stream_count--;
    http2_session_flush(session);
}

void http2_stream_free(struct http2_stream *stream)
{
    buffer_free(&stream->heads);
    buffer_free(&stream->input);
}

void http2_stream_receive(struct http2_stream *stream, struct span data)
{
    struct span unread = http2_stream_input(stream);
    if (stream->consumed > unread.length) {
        memmove(stream->input.data, unread.data, unread.length);
        stream->input.length = unread.length;
        stream->consumed = 0;
    }
    buffer_add(&stream->input, data);
    add_held(stream, data.length);
    stream->progress += data.length;
}

/* A stream that stalls may hold a whole window of memory. So the window starts small, grows only
 * while it is used up within a round trip, and grows only to what that round trip calls for. */
static void tune_window(struct http2_stream *stream)
{
    const struct http2_session *session = stream->session;
    int64_t now_ns = clock_ns();
    bool is_tight = now_ns - stream->window_since_ns < 2 * session->round_trip_ns;
    size_t useful = size_at_most(WINDOW_MAX, (uint64_t)session->round_trip_ns / WINDOW_NS_PER_BYTE);
    size_t wider = size_at_most(4 * stream->window, useful);
    stream->window_since_ns = now_ns;
    stream->window_taken = 0;
    if (!is_tight || wider <= stream->window ||
        extra_windows + wider - stream->window > EXTRA_WINDOWS_MAX)
        return;
    extra_windows += wider - stream->window;
    stream->window = wider;
    nghttp2_session_set_local_window_size(session->codec, NGHTTP2_FLAG_NONE, stream->id,
                                          (int32_t)wider);
}

void http2_stream_consume(struct http2_stream *stream, size_t length)
{
    ASSERT(length <= stream->input.length - stream->consumed);
    stream->consumed += length;
    subtract_held(stream, length);
    stream->content_length_left -= stream->content_length_left >= length ? length : 0;
    if (stream->input_ended || stream->is_closed || length == 0)
        return;
    nghttp2_session_consume_stream(stream->session->codec, stream->id, length);
    stream->window_taken += length;
    if (stream->window_taken >= stream->window / 2)
        tune_window(stream);
    http2_session_flush(stream->session);
}

bool http2_stream_is_blocked(const struct http2_stream *stream)
{
    return nghttp2_session_get_stream_remote_window_size(stream->session->codec, stream->id) <= 0;
}

/* Tells nghttp2 how long the next DATA frame is. http2_stream_emit() writes its bytes later. */
static ssize_t size_data_frame(nghttp2_session *codec, int32_t id, uint8_t *unused, size_t room,
                               uint32_t *flags, nghttp2_data_source *source, void *session)
{
    struct http2_stream *stream = nghttp2_session_get_stream_user_data(codec, id);
    if (!stream || (stream->backlog == 0 && stream->output == HTTP2_OUTPUT_CUT))
        return NGHTTP2_ERR_TEMPORAL_CALLBACK_FAILURE;
    stream->is_deferred = stream->backlog == 0 && stream->output == HTTP2_OUTPUT_OPEN;
    if (stream->is_deferred)
        return NGHTTP2_ERR_DEFERRED;
    *flags |= NGHTTP2_DATA_FLAG_NO_COPY;
    if (stream->backlog <= room && stream->output == HTTP2_OUTPUT_ENDING) {
        const struct http2_fields *last =
            http2_fields_of_trailers(buffer_span(&stream->trailers_to_send));
        *flags |= NGHTTP2_DATA_FLAG_EOF;
        if (last->count > 0 && nghttp2_submit_trailer(codec, id, last->items, last->count) == 0)
            *flags |= NGHTTP2_DATA_FLAG_NO_END_STREAM;
    }
    return (ssize_t)size_at_most(stream->backlog, room);
}

void http2_stream_emit(struct http2_stream *stream, size_t length)
{
    struct stream *socket = stream->session->socket;
    ASSERT(length <= stream->backlog);
    stream->backlog -= length;
    stream->progress += length;
    while (length > 0) {
        struct http2_piece *piece = STAILQ_FIRST(&stream->pieces);
        struct span data = span_at_most(piece->data, length);
        if (data.length < LENT_MIN)
            stream_write(socket, data.data, data.length);
        else
            stream_lend(socket, data.data, data.length, &piece->loan);
        length -= data.length;
        subtract_held(stream, piece->source ? 0 : data.length);
        piece->data = span_after(piece->data, data.length);
        if (piece->data.length == 0)
            drop_first_piece(stream);
    }
    task_defer(stream->task);
}

void http2_stream_send_interim(struct http2_stream *stream, const struct http2_fields *fields)
{
    if (stream->is_closed)
        return;
    nghttp2_submit_headers(stream->session->codec, NGHTTP2_FLAG_NONE, stream->id, NULL,
                           fields->items, fields->count, NULL);
    http2_session_flush(stream->session);
}

void http2_stream_send_head(struct http2_stream *stream, const struct http2_fields *fields,
                            bool has_body)
{
    static const nghttp2_data_provider provider = {.read_callback = size_data_frame};
    const nghttp2_data_provider *body = has_body ? &provider : NULL;
    nghttp2_session *codec = stream->session->codec;
    if (stream->is_closed)
        return;
    stream->output = has_body ? HTTP2_OUTPUT_OPEN : HTTP2_OUTPUT_ENDING;
    if (stream->id)
        nghttp2_submit_response(codec, stream->id, fields->items, fields->count, body);
    else
        stream->id =
            nghttp2_submit_request(codec, NULL, fields->items, fields->count, body, stream);
    if (stream->id < 0) {
        http2_stream_mark_closed(stream, NGHTTP2_REFUSED_STREAM);
        task_defer(stream->task);
    }
    http2_session_flush(stream->session);
}

/* Has nghttp2 ask for the stream's data again. Returns false if the stream takes no more output. */
static bool resume(struct http2_stream *stream)
{
    if (stream->is_closed || stream->output != HTTP2_OUTPUT_OPEN)
        return false;
    if (stream->is_deferred)
        nghttp2_session_resume_data(stream->session->codec, stream->id);
    stream->is_deferred = false;
    http2_session_flush(stream->session);
    return true;
}

/* Returns false if there is nothing to add to the backlog, or if the bytes are to be dropped. */
static bool accept_output(struct http2_stream *stream, size_t length)
{
    if (length > 0 && resume(stream))
        return true;
    stream->lost += length;
    return false;
}

static void free_piece(struct loan *loan)
{
    struct http2_piece *piece = CONTAINER_OF(loan, struct http2_piece, loan);
    if (piece->source)
        loan_release(piece->source);
    free(piece);
}

static struct http2_piece *add_piece(struct http2_stream *stream, size_t room)
{
    struct http2_piece *piece = must_resize(NULL, sizeof *piece + room);
    *piece = (struct http2_piece){
        .loan = {.references = 1, .give_back = free_piece}, .data = {piece->copy, 0}, .room = room};
    STAILQ_INSERT_TAIL(&stream->pieces, piece, link);
    return stream->last = piece;
}

void http2_stream_write(struct http2_stream *stream, struct span data)
{
    struct http2_piece *piece = stream->last;
    if (!accept_output(stream, data.length))
        return;
    if (!piece || piece->room < data.length)
        piece = add_piece(stream, data.length < PIECE_ROOM_MIN ? PIECE_ROOM_MIN : data.length);
    memcpy(piece->copy + (piece->data.data - piece->copy) + piece->data.length, data.data,
           data.length);
    piece->data.length += data.length;
    piece->room -= data.length;
    add_held(stream, data.length);
    stream->backlog += data.length;
}

void http2_stream_lend(struct http2_stream *stream, struct span data, struct loan *loan)
{
    if (!accept_output(stream, data.length))
        return;
    struct http2_piece *piece = add_piece(stream, 0);
    piece->data = data;
    piece->source = loan;
    loan->references++;
    stream->backlog += data.length;
}

void http2_stream_end(struct http2_stream *stream, struct span trailers)
{
    if (!resume(stream))
        return;
    stream->output = HTTP2_OUTPUT_ENDING;
    buffer_add(&stream->trailers_to_send, trailers);
}

void http2_stream_cut(struct http2_stream *stream)
{
    if (resume(stream))
        stream->output = HTTP2_OUTPUT_CUT;
}
