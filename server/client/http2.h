/* A client's HTTP/2 connection as a whole: its timeouts and its graceful shutdown. Each stream is
 * served by http2_exchange.c. */
#pragma once

#include "server/client/http2_exchange.h"
#include "server/io/descriptors.h"
#include "server/io/http2_session.h"
#include "server/request/request.h"

struct http2_client {
    struct http2_session session;
    const struct client_info *client_info;
    tunnel_handler *inspect_tunnel;
    struct timer timer;       /* the idle timeout, or the next check of progress */
    struct timer drain_timer; /* ends the wait for the reply to a shutdown's PING */
    struct idle descriptor;
    bool is_closed_early; /* its descriptor is needed, so the connection must not linger */
    bool is_idle;         /* no stream is open, and all output has gone */
    bool had_backlog;     /* the socket had unsent output at the last check of progress */
    bool is_stalled;      /* the client stopped reading, so the connection must be reset */
};

/* Returns true if ALPN has chosen HTTP/2 or, without TLS, the input starts with its preface. */
bool http2_begins(const struct stream *socket);

/* The caller still owns `socket`, and is woken once `session.is_over`. `client_info` must outlast
 * the result. */
struct http2_client *http2_client_open(struct stream *socket, const struct client_info *client_info,
                                       tunnel_handler *inspect_tunnel);
/* Starts a graceful shutdown: requests that are on their way finish, and no more are taken. */
void http2_client_drain(struct http2_client *client);
/* Also frees the streams' exchanges. Call only once the kernel is done with what was sent. */
void http2_client_free(struct http2_client *client);
