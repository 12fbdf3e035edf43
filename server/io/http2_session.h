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
    void (*notify)(struct http2_session *session); /* of any change; it may free the session */
    /* Opens a stream that a client has begun. NULL if we are the client. */
    struct http2_stream *(*accept)(struct http2_session *session, int32_t id);
    uint16_t proxy_port; /* as for http2_head_write_request() */

    bool is_retired; /* the owner's note: it is to get no more requests */

    /* For the owner to read. */
    LIST_HEAD(, http2_stream) streams;
    size_t stream_count;
    bool has_settings;
    bool is_leaving;           /* a GOAWAY has come or gone */
    int32_t last_processed_id; /* as a server's GOAWAY has said */
    bool is_over;              /* and all its streams are closed */
    bool was_flooded;          /* by a peer that passed a limit */
    uint32_t peers_fault;      /* the error of a GOAWAY that we have sent */
    bool awaits_ping;
    uint64_t data_sent;

    nghttp2_session *codec;
    struct task task;
    struct http2_head head;
    struct http2_limits limits;
    size_t first_window;
    size_t frame_left; /* bytes of the one that is being received */
    int64_t opened_ns, round_trip_ns;
    int32_t last_opened_id, last_skipped_id, last_reset_id;
    bool is_ending;
};

void http2_session_open(struct http2_session *session);
/* Its streams have left it. */
void http2_session_close(struct http2_session *session);

/* Call it whenever the socket notifies. */
void http2_session_follow_socket(struct http2_session *session);

/* Has it send what is due, and notify its owner, at the end of this turn. */
static inline void http2_session_flush(struct http2_session *session)
{
    task_defer(&session->task);
}

bool http2_session_has_room(const struct http2_session *session);

/* The two steps of a shutdown that loses no request. `awaits_ping` says when the second is due. */
void http2_session_announce_end(struct http2_session *session);
void http2_session_refuse_new_streams(struct http2_session *session);
/* Sends GOAWAY, and ends all streams. */
void http2_session_end(struct http2_session *session, uint32_t error);
/* The same without a word. */
void http2_session_abandon(struct http2_session *session);
