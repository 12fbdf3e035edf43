/* One exchange on a stream of a client's HTTP/2 connection. */
#pragma once

#include "server/io/http2_session.h"
#include "server/request/request.h"

/* It begins once its head has come, and frees itself when it is over. */
struct http2_stream *http2_exchange_open(struct http2_session *session, int32_t id,
                                         const struct client_info *client_info);
/* Call only once the kernel is done with what was sent. */
void http2_exchange_free(struct http2_stream *stream);
