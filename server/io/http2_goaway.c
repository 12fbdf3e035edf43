/* Ends an HTTP/2 session with GOAWAY, gracefully or at once. Both http2_session.c and the callbacks
 * in http2_frames.c call these functions, which call neither. */
#include "server/io/http2_session.h"

void http2_session_announce_end(struct http2_session *session)
{
    nghttp2_submit_shutdown_notice(session->codec);
    session->awaits_ping = true;
    http2_session_flush(session);
}

void http2_session_refuse_new_streams(struct http2_session *session)
{
    session->awaits_ping = false;
    session->is_leaving = true;
    nghttp2_submit_goaway(session->codec, NGHTTP2_FLAG_NONE,
                          nghttp2_session_get_last_proc_stream_id(session->codec), NGHTTP2_NO_ERROR,
                          NULL, 0);
    http2_session_flush(session);
}

void http2_session_end(struct http2_session *session, uint32_t error)
{
    if (session->is_ending)
        return;
    session->is_ending = session->is_leaving = true;
    session->was_flooded = error == NGHTTP2_ENHANCE_YOUR_CALM;
    nghttp2_session_terminate_session(session->codec, error);
    http2_session_flush(session);
}
