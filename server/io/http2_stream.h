/*
 * One stream of an HTTP/2 session, with buffering and back-pressure of its own. Its owner's task is
 * deferred whenever something has changed.
 */
#pragma once

#include "server/http/http2_head.h"
#include "server/io/stream.h"

struct http2_session;
STAILQ_HEAD(http2_pieces, http2_piece);

enum http2_output {
    HTTP2_OUTPUT_OPEN,
    HTTP2_OUTPUT_ENDING, /* END_STREAM follows the backlog */
    HTTP2_OUTPUT_CUT,    /* a reset follows the backlog */
};

struct http2_stream {
    /* For the owner to read. */
    struct http2_session *session;
    int32_t id;
    struct buffer heads; /* received heads, in the form of HTTP/1; the owner empties it */
    bool has_large_head; /* a head was too large, and is not in `heads` */
    struct buffer trailers;
    bool has_trailers; /* trailers came, even if none was fit to keep */
    bool input_ended;  /* END_STREAM has come */
    bool has_sent_end;
    bool is_closed;
    uint32_t error;    /* why the stream closed, unless both sides had ended it */
    bool is_malformed; /* nghttp2 reset the stream for a fault of the peer's */
    size_t backlog;    /* bytes written but not yet passed to the socket */
    uint64_t lost;     /* bytes written that the socket will never get, as the stream has closed */
    uint64_t progress; /* bytes of DATA, sent and received */

    /* Private to this folder, but for `content_length_left`. */
    struct task *task;
    LIST_ENTRY(http2_stream) link;
    struct buffer input;
    size_t consumed;              /* bytes at the start of `input` */
    uint64_t content_length_left; /* unconsumed bytes of the Content-Length; the owner sets it */
    size_t held;                  /* bytes of memory: unconsumed input, and copies in the backlog */
    TAILQ_ENTRY(http2_stream) holding;
    size_t window, window_taken; /* the receive window, and bytes consumed since its tuning */
    int64_t window_since_ns;
    struct http2_pieces pieces; /* the backlog */
    struct http2_piece *last;
    struct buffer trailers_to_send;
    enum http2_output output;
    bool is_deferred; /* nghttp2 found no data to send, and must be told when there is some */
};

/* `stream` must be zeroed, or have been closed. With `id` 0, the stream gets an id when its
 * request's head is sent. */
void http2_stream_open(struct http2_stream *stream, struct http2_session *session, int32_t id,
                       struct task *task);
/* Resets the stream with `error` and drops its backlog, unless it is closed already. */
void http2_stream_reset(struct http2_stream *stream, uint32_t error);
/* Resets the stream likewise, and takes it out of its session. Its buffers are kept for the next
 * http2_stream_open(), until http2_stream_free(). */
void http2_stream_close(struct http2_stream *stream, uint32_t error);
void http2_stream_free(struct http2_stream *stream);

/* Returns the unconsumed input, which is valid until it is consumed or the loop turns. */
static inline struct span http2_stream_input(const struct http2_stream *stream)
{
    return span_after(buffer_span(&stream->input), stream->consumed);
}

/* Returns the part of the input that may be passed on now. The last byte of a Content-Length is
 * held back until END_STREAM, which proves the length true and brings the trailers. */
static inline struct span http2_stream_peek(const struct http2_stream *stream)
{
    struct span input = http2_stream_input(stream);
    input.length -=
        input.length > 0 && input.length == stream->content_length_left && !stream->input_ended;
    return span_at_most(input, STREAM_BACKLOG_MAX);
}

/* Drops the first `length` bytes of the input, and lets the peer send as many more. */
void http2_stream_consume(struct http2_stream *stream, size_t length);

/* Returns true if the peer's window for this stream, as opposed to the connection's, is used up. */
bool http2_stream_is_blocked(const struct http2_stream *stream);

void http2_stream_send_interim(struct http2_stream *stream, const struct http2_fields *fields);
void http2_stream_send_head(struct http2_stream *stream, const struct http2_fields *fields,
                            bool has_body);
void http2_stream_write(struct http2_stream *stream, struct span data);
/* `loan` is held until the kernel is done with the bytes. */
void http2_stream_lend(struct http2_stream *stream, struct span data, struct loan *loan);
/* Once the backlog has gone, the first ends the stream and the second resets it. */
void http2_stream_end(struct http2_stream *stream, struct span trailers);
void http2_stream_cut(struct http2_stream *stream);

/* The rest is for http2_session.c and http2_frames.c. */
void http2_stream_receive(struct http2_stream *stream, struct span data);
void http2_stream_mark_closed(struct http2_stream *stream, uint32_t error);
/* Writes the next `length` bytes of the backlog to the socket. */
void http2_stream_emit(struct http2_stream *stream, size_t length);
