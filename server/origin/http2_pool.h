/* A worker's HTTP/2 connections to other servers. Many requests share each of them. */
#pragma once

#include "server/io/http2_session.h"
#include "server/origin/route.h"

/* Returns a session to `hop` that has room for another stream, or NULL. */
struct http2_session *http2_pool_find(const struct hop *hop);
/* Starts a session on `socket`, which the pool takes over. The caller must open a stream at
 * once. */
struct http2_session *http2_pool_add(const struct hop *hop, struct stream *socket);
/* Closes every session that has no streams. */
void http2_pool_close_idle(void);

/* When several requests need a new connection to a server that may speak HTTP/2, one of them, the
 * leader, dials and the others wait to share its connection. This is one request's part in that. */
struct shared_dial {
    const struct hop *hop; /* NULL while the request neither leads nor waits */
    struct timer *timer;   /* NULL for a leader */
    size_t bucket;
    LIST_ENTRY(shared_dial) link;
};

/* Returns true if the caller is to dial. Otherwise another request leads, and `timer` is made to
 * fire when a leader ends. A caller that passes NULL for `timer` always dials. */
bool shared_dial_begin(struct shared_dial *shared_dial, const struct hop *hop, struct timer *timer);

/* Stops leading or waiting. Does nothing for a request that does neither. */
void shared_dial_end(struct shared_dial *shared_dial);

/* Remembers for a while that the hop has declined HTTP/2, so that requests do not wait for a
 * connection that they could not share. */
void http2_pool_record_http1(const struct hop *hop);
