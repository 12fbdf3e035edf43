/*
 * A worker's idle HTTP/1 connections to other servers, and the rules for reusing a connection,
 * which http2_pool.c shares.
 */
#pragma once

#include "server/io/stream.h"
#include "server/origin/route.h"

enum {
    HOP_BUCKETS = 256,
    POOL_IDLE_MS = 30 * 1000, /* how long an unused connection stays open */
};

/* The hop that a pooled connection was made for. It outlasts the request, so the host is copied,
 * and `path` and `host` of the hop must not be used. */
struct destination {
    struct hop hop; /* the host of its URL points into `host` below */
    char host[HOST_LENGTH_MAX];
};

/* Hashes the hop's host and port to a number below HOP_BUCKETS. */
size_t hop_bucket(const struct hop *hop);
void destination_set(struct destination *to, const struct hop *hop);
/* May a request for `hop` use `stream`, which leads to `to`? The address must pass the checks that
 * a new dial would make. */
bool destination_serves(const struct destination *to, const struct stream *stream,
                        const struct hop *hop);
/* Has the host's name since resolved to addresses that do not include the stream's? */
bool destination_has_moved(const struct destination *to, const struct stream *stream);

/* Returns the most recently used connection to `hop`, or NULL if there is none that has been idle
 * for at most `max_idle_ms`. The caller must then call stream_hand_over(). */
struct stream *connection_pool_take(const struct hop *hop, int64_t max_idle_ms);

/* Takes over `stream`, which has no unread input. For `rest_ms`, no request gets the connection,
 * unless a client has logged in on it. */
void connection_pool_keep(const struct hop *hop, struct stream *stream, int64_t rest_ms);
/* Closes the connections that one client has logged in on; see `login` in struct client_info. */
void connection_pool_close_for(uint64_t login);
void connection_pool_close_all(void);
