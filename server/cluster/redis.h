/* The agent's blocking connections to Redis. Any failure, an error reply included, closes the
 * connection. After that the functions here do nothing, so a caller need check only once, at the
 * end of its work. */
#pragma once

#include <hiredis/hiredis.h>

#include "server/config/config.h"
#include "shm/features/node_table.h"

struct redis {
    redisContext *context; /* NULL while there is no connection */
    /* Set for a rediss:// address. Older versions of hiredis have no TLS, so we then do the I/O
     * ourselves, and hiredis only formats commands and parses replies. */
    struct ssl_st *tls;
    struct buffer unsent;        /* commands that wait to be written to `tls` */
    struct cluster_state *state; /* where the traffic is counted */
    char problem[256];           /* why the connection was last closed */
};

/* Connects, logs in and selects the database. `password` may be NULL. */
bool redis_connect(struct redis *redis, const struct redis_address *address, const char *password);

/* Closes the connection, and records the message as its `problem`. */
__attribute__((format(printf, 2, 3))) void redis_fail(struct redis *redis, const char *format, ...);

/* Queues a command. The format is that of hiredis, in which %b takes a pointer and a length. */
void redis_send(struct redis *redis, const char *format, ...);

/* Sends what is queued, without waiting for replies. */
void redis_flush(struct redis *redis);

/* Sends what is queued, and waits for the next reply, which the caller must free. Returns NULL on
 * failure. */
redisReply *redis_receive(struct redis *redis);

/* Like redis_receive(), but returns an error reply and leaves the connection open. */
redisReply *redis_receive_any(struct redis *redis);

/* Receives the next reply and discards it. Returns false on failure. */
bool redis_skip(struct redis *redis);

/* These two accept NULL and replies of any shape. They return NULL or an empty span if the reply
 * has no such item or is not a string. */
const redisReply *reply_item(const redisReply *reply, size_t index);
struct span reply_text(const redisReply *reply);
