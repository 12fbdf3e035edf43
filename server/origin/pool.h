/* Connections to other servers, kept open between requests. */
#pragma once

#include "server/io/stream.h"
#include "server/origin/route.h"

enum {
    HOP_BUCKETS = 256,
    POOL_IDLE_MS = 30 * 1000,
};

/* Where a connection leads. */
struct destination {
    struct hop hop; /* whose host is in `host` */
    char host[HOST_LENGTH_MAX];
};

size_t hop_bucket(const struct hop *hop);
void destination_set(struct destination *to, const struct hop *hop);
/* May a request for `hop` go by that connection? */
bool destination_serves(const struct destination *to, const struct stream *stream,
                        const struct hop *hop);
/* Does its name now have other addresses? */
bool destination_has_moved(const struct destination *to, const struct stream *stream);

/* Returns the latest connection to `hop` if it has been idle for at most `max_idle_ms`; the caller
 * hands it over to itself. */
struct stream *connection_pool_take(const struct hop *hop, int64_t max_idle_ms);

/* It is not taken again for `rest_ms`. */
void connection_pool_keep(const struct hop *hop, struct stream *stream, int64_t rest_ms);
/* Closes those that one client has logged in on. */
void connection_pool_close_for(uint64_t login);
void connection_pool_close_all(void);
