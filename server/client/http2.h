/* HTTP/2 on a client's connection: its life between and around its streams. */
#pragma once

#include "server/client/http2_exchange.h"
#include "server/io/http2_session.h"
#include "server/request/request.h"

struct http2_client {
    struct http2_session session;
    const struct client_info *client_info;
    tunnel_handler *inspect_tunnel;
    struct timer timer, drain_timer;
    bool is_idle;
    bool had_backlog; /* it had a backlog when its pace was last checked */
    bool is_stalled;  /* so it is over, and what is unsent will never go */
};

/* Do these first bytes of a connection begin HTTP/2? */
bool http2_begins(const struct stream *socket);

/* The socket's owner is woken once `session.is_over`. `client` must outlast it. */
struct http2_client *http2_client_open(struct stream *socket, const struct client_info *client_info,
                                       tunnel_handler *inspect_tunnel);
/* Lets the requests that are on their way finish, and takes no more. */
void http2_client_drain(struct http2_client *client);
/* Call only once the kernel is done with what was sent. */
void http2_client_free(struct http2_client *client);
