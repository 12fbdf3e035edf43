/*
 * Client connections. This folder turns a client's bytes into requests for proxy/exchange.h, and
 * the replies back into bytes. Other folders use only this header.
 *
 * Calls go one way, down this tree:
 *
 *   connection.c              a connection's states and timeouts; chooses TLS and the protocol
 *     connection_limit.c      the cap on connections from one address
 *     inspection.c            reads a tunnel's ClientHello, and decides whether to decrypt it
 *     resumption.c            where a TLS session may be resumed; inspection.c calls it too
 *     http1.c                 HTTP/1 framing, as the `struct downstream` of an exchange
 *     http2.c                 an HTTP/2 connection's timeouts and graceful shutdown
 *       http2_exchange.c      one stream's states and timeouts, and the exchange on it
 *         http2_downstream.c  the stream as the `struct downstream` of that exchange
 *
 * A lower file reports to a higher one by its return value, or by waking the socket's owner. The
 * only other way up is the `tunnel_handler` that connection.c passes down: a CONNECT on an HTTP/2
 * stream that is to be inspected becomes a new connection, joined to the stream by a socket pair.
 */
#pragma once

#include "server/request/request.h"

/* Starts serving a connection that `listener` has accepted. Takes over `fd`. */
void client_accept(int fd, const struct listener *listener);

/* The number of this worker's connections, including those that are still closing. */
size_t client_count(void);

/* Call when the worker starts to retire or stop. Shortens the timeouts of connections that are
 * between requests, and starts the graceful shutdown of those in HTTP/2. */
void clients_wind_down(void);

/* Resets every connection, whatever it is doing. */
void clients_reset_all(void);
