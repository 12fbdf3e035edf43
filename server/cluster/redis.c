/* Wraps hiredis with timeouts, TLS and counters. */
#include "server/cluster/redis.h"

#include <errno.h>
#include <fcntl.h>
#include <openssl/ssl.h>
#include <poll.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <sys/socket.h>

#include "server/config/assets.h"
#include "server/request/context.h"
#include "shm/base/assertion.h"

enum {
    TIMEOUT_SECONDS = 1
};

static void disconnect(struct redis *redis)
{
    tls_free(redis->tls);
    redisFree(redis->context);
    buffer_free(&redis->unsent);
    redis->tls = NULL;
    redis->context = NULL;
}

void redis_fail(struct redis *redis, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(redis->problem, sizeof redis->problem, format, arguments);
    va_end(arguments);
    disconnect(redis);
}

static void fail_with_hiredis_error(struct redis *redis)
{
    ASSERT(redis->context);
    bool silent = redis->context->err == REDIS_ERR_IO && errno == EAGAIN;
    redis_fail(redis, "%s", silent ? "it does not answer" : redis->context->errstr);
}

static void fail_with_tls_error(struct redis *redis)
{
    ASSERT(redis->tls);
    bool about_certificate;
    if (SSL_get_error(redis->tls, 0) == SSL_ERROR_SSL)
        redis_fail(redis, "TLS has failed: %s", tls_failure(redis->tls, &about_certificate));
    else
        redis_fail(redis, errno == EAGAIN ? "it does not answer" : "it has closed the connection");
}

static void log_in(struct redis *redis, const struct redis_address *address, const char *password)
{
    if (password && address->user)
        redis_send(redis, "AUTH %s %s", address->user, password);
    else if (password)
        redis_send(redis, "AUTH %s", password);
    if (password)
        redis_skip(redis);
    if (address->database) {
        redis_send(redis, "SELECT %u", address->database);
        redis_skip(redis);
    }
}

/* Waits for the socket to connect, and makes it blocking, with timeouts. Returns 0 or an errno. The
 * timeouts of hiredis are not used, since the library may have been built with another size of
 * time_t. */
static int await_connection(int fd)
{
    struct timeval timeout = {.tv_sec = TIMEOUT_SECONDS};
    int error = ETIMEDOUT;
    if (poll(&(struct pollfd){.fd = fd, .events = POLLOUT}, 1, TIMEOUT_SECONDS * 1000) > 0)
        getsockopt(fd, SOL_SOCKET, SO_ERROR, &error, &(socklen_t){sizeof error});
    setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &timeout, sizeof timeout);
    setsockopt(fd, SOL_SOCKET, SO_SNDTIMEO, &timeout, sizeof timeout);
    fcntl(fd, F_SETFL, 0);
    return error;
}

static void open_socket(struct redis *redis, const struct redis_address *address)
{
    ASSERT(!redis->context && !redis->tls);
    redis->context = address->port ? redisConnectNonBlock(address->host, address->port)
                                   : redisConnectUnixNonBlock(address->host);
    int error = redis->context && !redis->context->err ? await_connection(redis->context->fd) : 0;
    if (!redis->context)
        redis_fail(redis, "out of memory");
    else if (redis->context->err)
        fail_with_hiredis_error(redis);
    else if (error)
        redis_fail(redis, "%s", strerror(error));
    else
        redis->context->flags |= REDIS_BLOCK;
}

bool redis_connect(struct redis *redis, const struct redis_address *address, const char *password)
{
    disconnect(redis); /* still open if only the agent's other connection was lost */
    open_socket(redis, address);
    if (redis->context && address->is_secure)
        redis->tls =
            tls_on_socket(assets_trust(proxy.config->assets), address->host, redis->context->fd);
    log_in(redis, address, password);
    return redis->context != NULL;
}

void redis_send(struct redis *redis, const char *format, ...)
{
    if (!redis->context)
        return;
    char *command = NULL;
    va_list arguments;
    va_start(arguments, format);
    int length = redisvFormatCommand(&command, format, arguments);
    va_end(arguments);
    if (length >= 0 && redis->tls)
        buffer_add(&redis->unsent, (struct span){command, (size_t)length});
    if (length < 0 || (!redis->tls && redisAppendFormattedCommand(redis->context, command,
                                                                  (size_t)length) != REDIS_OK)) {
        redis_fail(redis, "out of memory");
    } else {
        redis->state->redis_commands++;
        redis->state->redis_bytes += (uint64_t)length;
    }
    redisFreeCommand(command);
}

void redis_flush(struct redis *redis)
{
    ASSERT(redis->unsent.length == 0 || redis->tls);
    if (redis->unsent.length > 0 &&
        !SSL_write_ex(redis->tls, redis->unsent.data, redis->unsent.length, &(size_t){0}))
        fail_with_tls_error(redis);
    redis->unsent.length = 0;
    for (int done = 0; redis->context && !done;)
        if (redisBufferWrite(redis->context, &done) != REDIS_OK)
            fail_with_hiredis_error(redis);
}

/* Estimates the reply's size on the wire. The replies to our commands nest only a few levels
 * deep. */
static uint64_t size_of(const redisReply *reply)
{
    uint64_t size = 8 + reply->len;
    for (size_t i = 0; i < reply->elements; i++)
        size += size_of(reply->element[i]);
    return size;
}

static void *receive_by_tls(struct redis *redis)
{
    ASSERT(redis->context && redis->tls);
    char block[16 * 1024];
    size_t length;
    void *reply = NULL;
    redis_flush(redis);
    while (redis->context && !reply) {
        if (redisGetReplyFromReader(redis->context, &reply) != REDIS_OK)
            fail_with_hiredis_error(redis);
        else if (!reply && !SSL_read_ex(redis->tls, block, sizeof block, &length))
            fail_with_tls_error(redis);
        else if (!reply && redisReaderFeed(redis->context->reader, block, length) != REDIS_OK)
            redis_fail(redis, "out of memory");
    }
    return reply;
}

redisReply *redis_receive_any(struct redis *redis)
{
    void *received = NULL;
    if (redis->tls)
        received = receive_by_tls(redis);
    else if (redis->context && redisGetReply(redis->context, &received) != REDIS_OK)
        fail_with_hiredis_error(redis);
    redisReply *reply = received;
    redis->state->redis_bytes += reply ? size_of(reply) : 0;
    return reply;
}

redisReply *redis_receive(struct redis *redis)
{
    redisReply *reply = redis_receive_any(redis);
    if (reply && reply->type == REDIS_REPLY_ERROR) {
        redis_fail(redis, "it says \"%.200s\"", reply->str);
        freeReplyObject(reply);
        return NULL;
    }
    return reply;
}

bool redis_skip(struct redis *redis)
{
    freeReplyObject(redis_receive(redis));
    return redis->context != NULL;
}

const redisReply *reply_item(const redisReply *reply, size_t index)
{
    return reply && index < reply->elements ? reply->element[index] : NULL;
}

struct span reply_text(const redisReply *reply)
{
    return reply && reply->type == REDIS_REPLY_STRING ? (struct span){reply->str, reply->len}
                                                      : SPAN("");
}
