/*
 * Whether a server has stopped answering. One slow request says little, since an index may take
 * long to build. So once a request has waited a second, a health check asks the same server for its
 * root with HEAD. Any reply, to the check or to another request, shows that the server is up.
 *
 * All workers share the verdict. A server that refuses connections or answers with an error needs
 * none, since each request finds that out at once.
 */
#pragma once

#include "server/io/loop.h"
#include "server/registry/registry_request.h"

enum {
    /* Where a stored copy can stand in, a request waits only this long for the upstream. */
    UPSTREAM_TIMEOUT_MS = 5000,
    /* A verdict is not enough to serve a private copy, or to answer a ping or a request for a
     * token. Those requests still ask a silent server, but wait only this long. */
    SILENT_UPSTREAM_TIMEOUT_MS = 1000,
};

enum health {
    HEALTH_UP,
    HEALTH_SILENT, /* for some seconds: stored copies and mirrors are used instead */
    HEALTH_DOWN,   /* for longer than a slow server takes: requests without an alternative fail */
};

/* Returns the verdict on one of the servers of the request's section. While that is not HEALTH_UP,
 * this also starts a check, so that a recovery is noticed. */
enum health health_of(const struct request *request, size_t server);
/* Records that the server has just sent something. */
void health_record_reply(const struct request *request, size_t server);

/* Watches a server while a request waits for it. The owner sets the last two members. */
struct health_watch {
    struct timer timer;
    const struct request *request;
    size_t server;
    enum health limit;
    int64_t began_ms;
    void (*give_up)(void *owner); /* is called once, from the loop */
    void *owner;
};

/* Starts the wait, or starts it again. The watch gives up once the server's health is `limit` or
 * worse, and the request has waited two seconds. */
void health_watch_start(struct health_watch *watch, const struct request *request, size_t server,
                        enum health limit);

static inline void health_watch_stop(struct health_watch *watch)
{
    timer_stop(&watch->timer);
}

/* Describes the failure of a request that a watch has given up on. */
void health_describe_silence(struct failure *failure);
