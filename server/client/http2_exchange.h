/* One exchange on a stream of a client's HTTP/2 connection. */
#pragma once

#include "server/io/http2_session.h"
#include "server/request/request.h"

/* Takes over `fd`, a socket that carries the bytes which follow `connect`, a CONNECT request whose
 * tunnel is to be inspected. */
typedef void tunnel_handler(int fd, const struct request *connect);

/* Opens a stream that the client has begun. Its exchange starts once the head has come, and both
 * are freed when the exchange is over. */
struct http2_stream *http2_exchange_open(struct http2_session *session, int32_t id,
                                         const struct client_info *client_info,
                                         tunnel_handler *inspect_tunnel);
/* Frees a stream and its exchange early, when the connection has closed. Call only once the kernel
 * is done with what was sent. */
void http2_exchange_free(struct http2_stream *stream);
