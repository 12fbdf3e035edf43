/* HTTP/2 connections to other servers, which requests share. */
#pragma once

#include "server/io/http2_session.h"
#include "server/origin/route.h"

/* Returns one that has room for another stream, or NULL. */
struct http2_session *http2_pool_find(const struct hop *hop);
/* Takes over `socket`. The caller opens a stream on it at once. */
struct http2_session *http2_pool_add(const struct hop *hop, struct stream *socket);
void http2_pool_close_idle(void);

/* A request's part in making one connection for all that want it at the same time. */
struct shared_dial {
    const struct hop *hop; /* NULL while it has none */
    struct timer *timer;   /* of one that waits */
    size_t bucket;
    LIST_ENTRY(shared_dial) link;
};

/* Returns true if the caller is to connect. If not, another is at it, and `timer` is started at
 * once when that one ends its approach. With `timer` NULL, the caller will not wait. */
bool shared_dial_begin(struct shared_dial *shared_dial, const struct hop *hop, struct timer *timer);
void shared_dial_end(struct shared_dial *shared_dial);
/* It has declined HTTP/2, so nobody need wait for another's connection to it. */
void http2_pool_record_http1(const struct hop *hop);
