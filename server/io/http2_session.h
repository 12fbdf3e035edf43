/* An HTTP/2 connection, to a client or to a server. nghttp2 does the framing. */
#pragma once

#include "server/http/http2_limits.h"
#include "server/io/http2_stream.h"

enum {
    HTTP2_STREAMS_MAX = 128
};

struct http2_session {
    /* The owner sets these, and zeroes the rest. */
    struct stream *socket;
    /* Called at the end of a turn in which anything changed. It may free the session. */
    void (*notify)(struct http2_session *session);
    /* Opens a stream that a client has begun. NULL if we are the client. */
    struct http2_stream *(*accept)(struct http2_session *session, int32_t id);
    uint16_t proxy_port; /* as for http2_head_write_request() */

    bool is_retired; /* for the owner to set: the session is to get no more requests */

    /* For the owner to read. */
    LIST_HEAD(, http2_stream) streams;
    size_t stream_count;
    bool has_settings;          /* the peer's first SETTINGS has come */
    bool is_leaving;            /* a GOAWAY has come or gone, so no new stream may begin */
    int32_t last_processed_id;  /* the last stream that a server's GOAWAY says it may handle */
    bool is_ending;             /* http2_session_end() has been called */
    bool is_over;               /* the session has ended, and all its streams are closed */
    bool was_flooded;           /* we ended the session because the peer passed a limit */
    uint32_t sent_goaway_error; /* the error code of a GOAWAY that we have sent */
    bool awaits_ping;           /* a graceful shutdown is between its two steps */
    uint64_t data_sent;         /* bytes of DATA, over all streams */

    /* Private to this folder. */
    nghttp2_session *codec;
    struct task task;
    struct http2_head head; /* the block of fields that is being received */
    struct http2_limits limits;
    size_t first_window; /* the receive window that each stream starts with */
    size_t frame_left;   /* bytes still to come of the frame that is being received */
    int64_t opened_ns, round_trip_ns;
    /* The highest stream ids that a client has opened, that it has skipped, and that we have reset.
     * They decide the error for a frame on a closed stream. */
    int32_t last_opened_id, last_skipped_id, last_reset_id;
};

void http2_session_open(struct http2_session *session);
/* Close all the session's streams first. The socket stays open. */
void http2_session_close(struct http2_session *session);

/* Reads the frames in the socket's input. Call it whenever the socket notifies. */
void http2_session_follow_socket(struct http2_session *session);

/* Has the session send what is due, and notify its owner, at the end of this turn. */
static inline void http2_session_flush(struct http2_session *session)
{
    task_defer(&session->task);
}

/* Returns true if we may open another stream to the server. */
bool http2_session_has_room(const struct http2_session *session);

/* The two steps of a shutdown that loses no request (RFC 9113 section 6.8). The first sends a
 * GOAWAY and a PING. The second follows by itself when the PING is answered; the owner calls it if
 * `awaits_ping` stays set for too long. */
void http2_session_announce_end(struct http2_session *session);
void http2_session_refuse_new_streams(struct http2_session *session);
/* Sends GOAWAY, and ends all streams. */
void http2_session_end(struct http2_session *session, uint32_t error);
/* Ends all streams without sending anything. */
void http2_session_abandon(struct http2_session *session);
