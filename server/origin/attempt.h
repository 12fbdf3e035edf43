/*
 * An attempt is one sending of a request over one connection. These functions find the connection,
 * send the request, try again when that is safe, and release the connection. The request's own
 * struct is defined here, since origin_request.c shares it.
 */
#pragma once

#include "server/io/dial.h"
#include "server/origin/http2_pool.h"
#include "server/origin/link.h"
#include "server/origin/redirects.h"
#include "server/request/context.h"

/* The request's body, of which a copy is kept while the request may have to be sent again. */
struct request_body {
    bool ended;     /* the owner has handed over all of the body, or there is none */
    bool is_copied; /* `copy` holds everything that has been handed over so far */
    struct buffer copy;
    size_t trailers_length; /* how many bytes at the end of `copy` are trailers */
};

/* What a new connection is waiting for before the request can be sent. */
enum preparation {
    PREPARED,           /* nothing; also the value while there is no connection */
    AWAITING_TUNNEL,    /* the parent's reply to our CONNECT */
    AWAITING_HANDSHAKE, /* the TLS handshake, which decides between HTTP/1 and HTTP/2 */
};

struct origin_request {
    struct upstream_request upstream;
    struct upstream_params params;
    struct buffer fields; /* holds `params.fields` */
    bool is_idempotent;
    struct request_body body;
    struct route route;
    struct redirects redirects;

    /* Getting a connection. */
    struct dial *dial; /* NULL unless this request is dialling */
    struct shared_dial shared_dial;
    struct timer shared_dial_timer; /* runs while waiting for another request's dial */
    int64_t shared_dial_until_ms;   /* when all such waiting ends; 0 until first needed */

    /* The present connection. */
    struct link link;
    void (*on_link_change)(void *origin); /* gets the events of a socket that is not shared */
    enum preparation preparation;
    bool reused; /* the connection came from a pool */
    struct timer reply_timer;
    bool is_in_body;             /* a reply's head that announces a body has come */
    uint64_t counted_unconsumed; /* how many of that body's unconsumed bytes have been counted */

    /* Attempts in HTTP/2 that got no reply: those that ended in LOSS_AFTER_GOAWAY, and the rest. */
    unsigned goaway_losses, lost_streams;
};

/* Is there a connection that can carry the request's bytes now? */
static inline bool origin_request_is_ready(const struct origin_request *origin)
{
    return origin->link.socket && origin->preparation == PREPARED;
}

/* Adds to one of the origin counters, which leave out traffic between peers. */
static inline void origin_request_count(const struct origin_request *origin, enum counter counter,
                                        uint64_t amount)
{
    if (!origin->params.peer)
        proxy_count(counter, amount);
}

/* Says that `unconsumed` bytes of the reply's body have come, and counts those that are new. Every
 * byte of a body from an origin or a peer is first counted here. */
void attempt_count_body(struct origin_request *origin, uint64_t unconsumed);

/* Starts an attempt at the route's present hop. The previous attempt must have ended. */
void attempt_begin(struct origin_request *origin);

/* Starts an attempt at the route's next hop. Returns false if no hop is left. */
bool attempt_next_hop(struct origin_request *origin);

/* Handles an event on a connection that is not yet PREPARED, and sends the request once it is. */
void attempt_prepare(struct origin_request *origin);

/* Adds a piece of the request's body to the copy, or drops the copy if it is no longer worth its
 * memory. A request without a copy is not sent twice. */
void attempt_copy_body(struct origin_request *origin, struct span data);
void attempt_drop_body_copy(struct origin_request *origin);

/* Handles a connection or stream that has ended without a reply: retries, or fails the request. */
void attempt_lost(struct origin_request *origin, enum loss loss);

/* Releases the connection, if there is one, and stops the timers. A dial is not cancelled. */
void attempt_end(struct origin_request *origin, bool may_be_reused);

/* Returns how long the server may now stay silent. */
int64_t attempt_timeout_ms(const struct origin_request *origin);

/* Call this after any progress. It ends the attempt if the request has no more use for the
 * connection, and otherwise restarts the reply timer. */
void attempt_update(struct origin_request *origin);

/* Calls attempt_update() and notifies the owner, which may free `origin`. Only for use at the end
 * of a callback from the loop. */
void attempt_notify_owner(struct origin_request *origin);
