/*
 * Where replies come from when the cache does not have them. A call is one request to a source.
 * Like a stream, it tells its owner that something changed, and never does so from inside a
 * function here. The owner may close it from inside the notification.
 */
#pragma once

#include "server/io/address.h"
#include "server/io/stream.h"
#include "server/request/outcome.h"
#include "server/request/request.h"

/* Another cache, to ask in place of the request's own route. */
struct peer {
    struct url url;
    struct ssl_ctx_st *tls;
};

struct call;

/* Takes part in each message of a call, after so many `redirects`. `read_reply` may be NULL. */
struct filter {
    void (*finish_request)(struct filter *filter, struct buffer *head, unsigned redirects);
    void (*read_reply)(struct filter *filter, struct call *call, unsigned redirects);
};

struct order {
    struct request *request;
    field_set omit;          /* of the request's own fields */
    struct span fields;      /* whole lines to send in their place; needed only while opening */
    struct span credentials; /* lines that only the request's own server is sent; they must last */
    struct span peer_fields; /* lines that only a peer is sent; they must last too */
    bool as_get;             /* though the request was a HEAD */
    bool may_use_stored;     /* the call may end in CALL_USE_STORED */
    void (*notify)(void *owner);
    void *owner;
    /* Each of these may be NULL, and must outlast the call. */
    struct entry *known; /* the stored copy that the reply may replace or add to */
    const struct peer *peer;
    struct filter *filter;
};

/* Does it ask for a range of our own choosing? */
static inline bool order_fills_gap(const struct order *order)
{
    return span_starts_with(order->fields, SPAN("Range:"));
}

static inline bool order_has_range(const struct order *order)
{
    return order->request->head.present & HAS(RANGE) & ~order->omit || order_fills_gap(order);
}

enum call_state {
    CALL_AWAITING,
    CALL_READING,  /* the head has come */
    CALL_DONE,     /* and the whole body has been consumed */
    CALL_SWITCHED, /* to a tunnel; see call_take_stream() */
    CALL_FAILED,
    CALL_USE_STORED, /* there is no reply: the source has chosen a stored copy to answer with */
};

/* A stored copy that a source has chosen, and why. */
struct stored_choice {
    struct entry *entry; /* pinned by the source until the call is closed */
    int origin_status;   /* 304 if the origin has confirmed it; 0 if the origin has not answered */
    bool covers_error;   /* it stands in for an origin that has failed */
};

struct call {
    const struct source *source;
    enum call_state state;
    bool has_reply;
    struct head reply;
    struct framing framing;
    struct span trailers;
    struct buffer interim; /* 1xx replies but for 100, ready to pass on; the owner empties it */
    bool sent;             /* some server may have got the request */
    bool continued;        /* a 100 has come */
    bool still_sending;    /* the reply is a success and is done, but the request's body is not */
    bool is_end_unsaid;    /* as in struct downstream; the call has failed */
    struct provenance provenance;
    struct next_hop next_hop; /* this and the next two are as in struct outcome */
    const char *detail;
    bool hit_elsewhere;
    bool kept_elsewhere;    /* so that it need not be kept here */
    bool is_for_one;        /* the reply says nothing of what is stored, and is only passed on */
    bool is_all_or_nothing; /* no part of the body is to be kept without the rest */
    bool adds_variant;      /* the reply outdates no copy that varies in another way */
    bool was_redirected;    /* a server has answered with a redirect, even one that led nowhere */
    struct stored_choice stored_choice;
    struct failure failure;
};

struct source {
    bool (*has_room)(const struct call *call);
    void (*send)(struct call *call, struct span data);
    void (*send_end)(struct call *call, struct span trailers);
    struct span (*peek)(struct call *call);
    void (*consume)(struct call *call, size_t length);
    struct stream *(*take_stream)(struct call *call);
    void (*close)(struct call *call);
};

/* For a source that is built on another: shows the head and state of `inner` as those of `outer`.
 */
void call_mirror(struct call *outer, struct call *inner);

/* Consumes what has come of the body, so that its connection may be used again. */
void call_discard(struct call *call);

/* The request's body goes in through these three. */
static inline bool call_has_room(const struct call *call)
{
    return call->source->has_room(call);
}

static inline void call_send(struct call *call, struct span data)
{
    call->source->send(call, data);
}

static inline void call_send_end(struct call *call, struct span trailers)
{
    call->source->send_end(call, trailers);
}

/* The next bytes of the reply's body, good until they are consumed or the owner returns to the
 * loop. When there are none, the state says whether more will come. */
static inline struct span call_peek(struct call *call)
{
    return call->state == CALL_READING ? call->source->peek(call) : SPAN("");
}

static inline void call_consume(struct call *call, size_t length)
{
    call->source->consume(call, length);
}

/* The caller hands the stream over to itself. */
static inline struct stream *call_take_stream(struct call *call)
{
    return call->source->take_stream(call);
}

static inline void call_close(struct call *call)
{
    call->source->close(call);
}
