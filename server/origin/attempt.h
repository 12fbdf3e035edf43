/*
 * A call to a server. attempt.c finds it a connection and sends the request, as often as that is
 * safe; upstream.c reads the reply.
 */
#pragma once

#include "server/io/dial.h"
#include "server/origin/http2_pool.h"
#include "server/origin/link.h"
#include "server/origin/redirects.h"
#include "server/request/context.h"

/* How much of the request's body has gone, and whether it could go again. */
struct sending {
    bool ended;
    bool is_idempotent;
    bool is_copied; /* in `copy`, whose last `trailers_length` bytes are the trailers */
    struct buffer copy;
    size_t trailers_length;
};

/* What a new connection needs before the request can be sent. */
enum preparation {
    PREPARED,
    AWAITING_TUNNEL,
    AWAITING_HANDSHAKE,
};

struct origin_request {
    struct upstream_request upstream;
    struct request_params params; /* whose fields are in `fields` */
    struct buffer fields;
    struct route route;
    struct redirects redirects;
    struct dial *dial;
    struct shared_dial shared_dial;
    struct timer shared_dial_timer;
    int64_t shared_dial_until_ms;
    struct link link;
    void (*on_link_change)(void *origin);
    enum preparation preparation;
    bool reused;
    unsigned lost_streams, goaway_losses;
    struct sending sending;
    struct timer reply_timer;
};

static inline bool origin_request_is_ready(const struct origin_request *origin)
{
    return origin->link.socket && origin->preparation == PREPARED;
}

static inline void origin_request_count(const struct origin_request *origin, enum counter counter,
                                        uint64_t amount)
{
    if (!origin->params.peer)
        proxy_count(counter, amount);
}

/* The first goes to the route's present hop. The second returns false if there is no other. */
void attempt_begin(struct origin_request *origin);
bool attempt_next_hop(struct origin_request *origin);
/* Call it when a connection that is not yet prepared has changed. */
void attempt_prepare(struct origin_request *origin);
/* For each piece of the request's body, in case it must go again. */
void attempt_copy_body(struct origin_request *origin, struct span data);
void attempt_drop_body_copy(struct origin_request *origin);
/* No reply has come. It tries again, or fails the call. */
void attempt_lost(struct origin_request *origin, enum loss loss);
void attempt_end(struct origin_request *origin, bool may_be_reused);

int64_t attempt_timeout_ms(const struct origin_request *origin);
void attempt_update(struct origin_request *origin);
void attempt_notify_owner(struct origin_request *origin);
