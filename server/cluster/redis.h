/* The agent's connections to Redis. Any failure, an error reply included, ends the connection;
 * after that the functions here do nothing, so a caller checks once, at the end of its work. */
#pragma once

#include <hiredis/hiredis.h>

#include "server/config/config.h"
#include "shm/features/node_table.h"

struct redis {
    redisContext *context; /* NULL while there is no connection */
    /* With rediss://. Older versions of hiredis have no TLS, so it then only formats and parses. */
    struct ssl_st *tls;
    struct buffer unsent;
    struct cluster_state *state;
    char problem[256]; /* why it last ended */
};

bool redis_connect(struct redis *redis, const struct redis_address *address, const char *password);

__attribute__((format(printf, 2, 3))) void redis_fail(struct redis *redis, const char *format, ...);

/* Queues a command. The format is that of hiredis, in which %b takes a pointer and a length. */
void redis_send(struct redis *redis, const char *format, ...);

/* Sends what is queued, without waiting for replies. */
void redis_flush(struct redis *redis);

/* Waits for the next reply, which is the caller's to free; or NULL. */
redisReply *redis_receive(struct redis *redis);

/* The same, but an error is a reply like any other. */
redisReply *redis_receive_any(struct redis *redis);
/* The same, for one whose content does not matter. */
bool redis_skip(struct redis *redis);

/* These two take NULL and replies of any shape, and give NULL or an empty span. */
const redisReply *reply_item(const redisReply *reply, size_t index);
struct span reply_text(const redisReply *reply);
