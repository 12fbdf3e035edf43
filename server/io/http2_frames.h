/* What each frame that nghttp2 reads or writes does to a session and its streams. */
#pragma once

#include <nghttp2/nghttp2.h>

enum {
    FRAME_HEAD_SIZE = 9
};

/* Returns the callbacks that every session shares. Their user data is a `struct http2_session`. */
const nghttp2_session_callbacks *http2_frame_callbacks(void);
