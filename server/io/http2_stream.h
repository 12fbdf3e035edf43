/*
 * One stream of an HTTP/2 session, with buffering and back-pressure of its own. Its owner's task is
 * deferred whenever something has changed.
 */
#pragma once

#include "server/http/http2_head.h"
#include "server/io/stream.h"

struct http2_session;
STAILQ_HEAD(http2_pieces, http2_piece);

struct http2_stream {
    /* For the owner to read. */
    struct http2_session *session;
    int32_t id;
    struct buffer heads; /* as HTTP/1 has them; the owner empties it */
    bool has_large_head; /* which is not there */
    struct buffer trailers;
    bool has_trailers; /* though none may be fit to pass on */
    bool input_ended;  /* by END_STREAM */
    bool has_sent_end;
    bool is_closed;
    uint32_t error;    /* of a stream that is closed, unless both sides had ended it */
    bool is_malformed; /* so it is we who have reset it */
    size_t backlog;
    uint64_t progress; /* bytes of data, both ways */

    struct task *task;
    LIST_ENTRY(http2_stream) link;
    struct buffer input;
    size_t consumed;
    uint64_t stated_left; /* of the length that its head has stated; the owner sets it */
    size_t held;          /* its input, and the copies in its backlog */
    TAILQ_ENTRY(http2_stream) holding;
    size_t window, window_taken;
    int64_t window_since_ns;
    struct http2_pieces pieces;
    struct http2_piece *last;
    struct buffer trailers_to_send;
    bool is_ending, is_cut, is_deferred;
};

/* `stream` is zeroed, or has been closed. With `id` 0 it gets one from its head. */
void http2_stream_open(struct http2_stream *stream, struct http2_session *session, int32_t id,
                       struct task *task);
/* Resets it with `error`, unless it is closed already, and drops the backlog. */
void http2_stream_reset(struct http2_stream *stream, uint32_t error);
/* The same, and it leaves the session. Its buffers are kept until http2_stream_free(). */
void http2_stream_close(struct http2_stream *stream, uint32_t error);
void http2_stream_free(struct http2_stream *stream);

/* Good until it is consumed or the loop turns. */
static inline struct span http2_stream_input(const struct http2_stream *stream)
{
    return span_after(buffer_span(&stream->input), stream->consumed);
}

/* Some of the same. The last byte of a stated length waits for END_STREAM: only that shows that the
 * length was true, and it brings the trailers. */
static inline struct span http2_stream_peek(const struct http2_stream *stream)
{
    struct span input = http2_stream_input(stream);
    input.length -= input.length > 0 && input.length == stream->stated_left && !stream->input_ended;
    return span_at_most(input, STREAM_BACKLOG_MAX);
}

void http2_stream_consume(struct http2_stream *stream, size_t length);

/* Does only the peer's window for this very stream hold the backlog up? */
bool http2_stream_is_blocked(const struct http2_stream *stream);

void http2_stream_send_interim(struct http2_stream *stream, const struct http2_fields *fields);
void http2_stream_send_head(struct http2_stream *stream, const struct http2_fields *fields,
                            bool has_body);
void http2_stream_write(struct http2_stream *stream, struct span data);
/* `loan` is held until the kernel is done with the bytes. */
void http2_stream_lend(struct http2_stream *stream, struct span data, struct loan *loan);
/* Each takes effect after the backlog. */
void http2_stream_end(struct http2_stream *stream, struct span trailers);
void http2_stream_cut(struct http2_stream *stream);

/* For the session. */
void http2_stream_receive(struct http2_stream *stream, struct span data);
void http2_stream_mark_closed(struct http2_stream *stream, uint32_t error);
/* Writes the next `length` bytes of the backlog to the socket. */
void http2_stream_emit(struct http2_stream *stream, size_t length);
