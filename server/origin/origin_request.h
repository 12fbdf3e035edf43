/*
 * The last source of replies: a request to another server, in HTTP/1.1 or HTTP/2. That server is
 * the origin, the parent proxy or a peer. Each file in this folder calls only those below it:
 *
 *     origin_request.c  implements struct source, and decides what a reply's head leads to
 *     redirects.c       applies the redirects that were followed to the final reply
 *     attempt.c         gets a connection, sends the request, and retries when that is safe
 *     forward.c         writes the head of the request
 *     connect.c         opens a new connection, with its tunnel and TLS
 *     link.c            hides from the files above whether a connection is HTTP/1 or HTTP/2
 *     receive.c         parses the reply
 *     http2_pool.c      keeps the HTTP/2 connections, which requests share
 *     pool.c            keeps the idle HTTP/1 connections
 *     route.c           lists the servers to try, which are called hops
 *
 * Events from a connection come back up through callbacks. Each worker has its own pools.
 */
#pragma once

#include "server/request/source.h"

/* Starts a request, and never returns NULL. Even an immediate failure is reported later, through
 * `params->notify`. The caller ends the request with upstream_close(). */
struct upstream_request *origin_request_open(const struct upstream_params *params);

/* Fails a request whose reply has begun, and closes its connection. No more notifications come. The
 * reply's head stays readable until upstream_close(). */
void origin_request_abandon(struct upstream_request *upstream);
