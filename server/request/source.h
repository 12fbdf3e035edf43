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

struct upstream_request;

/* Takes part in each message of a call, after so many `redirects`. `read_reply` may be NULL. */
struct filter {
    void (*finish_request)(struct filter *filter, struct buffer *head, unsigned redirects);
    void (*read_reply)(struct filter *filter, struct upstream_request *upstream,
                       unsigned redirects);
};

struct request_params {
    struct request *request;
    field_set omit;          /* of the request's own fields */
    struct span fields;      /* whole lines to send in their place; needed only while opening */
    struct span credentials; /* lines that only the request's own server is sent; they must last */
    struct span peer_fields; /* lines that only a peer is sent; they must last too */
    bool as_get;             /* though the request was a HEAD */
    bool may_use_stored;     /* the call may end in UPSTREAM_USE_CACHED */
    void (*notify)(void *owner);
    void *owner;
    /* Each of these may be NULL, and must outlast the call. */
    struct entry *cached_entry; /* the stored copy that the reply may replace or add to */
    const struct peer *peer;
    struct filter *filter;
};

/* Does it ask for a range of our own choosing? */
static inline bool params_fills_gap(const struct request_params *params)
{
    return span_starts_with(params->fields, SPAN("Range:"));
}

static inline bool params_has_range(const struct request_params *params)
{
    return params->request->head.present & HAS(RANGE) & ~params->omit || params_fills_gap(params);
}

enum upstream_state {
    UPSTREAM_AWAITING,
    UPSTREAM_READING,  /* the head has come */
    UPSTREAM_DONE,     /* and the whole body has been consumed */
    UPSTREAM_SWITCHED, /* to a tunnel; see upstream_take_stream() */
    UPSTREAM_FAILED,
    UPSTREAM_USE_CACHED, /* there is no reply: the source has chosen a stored copy to answer with */
};

/* A stored copy that a source has chosen, and why. */
struct stored_choice {
    struct entry *entry; /* pinned by the source until the call is closed */
    int origin_status;   /* 304 if the origin has confirmed it; 0 if the origin has not answered */
    bool covers_error;   /* it stands in for an origin that has failed */
};

struct upstream_request {
    const struct source *source;
    enum upstream_state state;
    bool has_reply;
    struct head reply;
    struct framing framing;
    struct span trailers;
    struct buffer interim; /* 1xx replies but for 100, ready to pass on; the owner empties it */
    bool sent;             /* some server may have got the request */
    bool continued;        /* a 100 has come */
    bool still_sending;    /* the reply is a success and is done, but the request's body is not */
    bool ended_without_close_notify; /* as in struct downstream; the call has failed */
    struct provenance provenance;
    struct next_hop next_hop; /* this and the next two are as in struct outcome */
    const char *detail;
    bool hit_elsewhere;
    bool kept_elsewhere;    /* so that it need not be kept here */
    bool is_private;        /* the reply says nothing of what is stored, and is only passed on */
    bool is_all_or_nothing; /* no part of the body is to be kept without the rest */
    bool adds_variant;      /* the reply outdates no copy that varies in another way */
    bool was_redirected;    /* a server has answered with a redirect, even one that led nowhere */
    struct stored_choice stored_choice;
    struct failure failure;
};

struct source {
    bool (*has_room)(const struct upstream_request *upstream);
    void (*send)(struct upstream_request *upstream, struct span data);
    void (*send_end)(struct upstream_request *upstream, struct span trailers);
    struct span (*peek)(struct upstream_request *upstream);
    void (*consume)(struct upstream_request *upstream, size_t length);
    struct stream *(*take_stream)(struct upstream_request *upstream);
    void (*close)(struct upstream_request *upstream);
};

/* For a source that is built on another: shows the head and state of `inner` as those of `outer`.
 */
void upstream_mirror(struct upstream_request *outer, struct upstream_request *inner);

/* Consumes what has come of the body, so that its connection may be used again. */
void upstream_discard(struct upstream_request *upstream);

/* The request's body goes in through these three. */
static inline bool upstream_has_room(const struct upstream_request *upstream)
{
    return upstream->source->has_room(upstream);
}

static inline void upstream_send(struct upstream_request *upstream, struct span data)
{
    upstream->source->send(upstream, data);
}

static inline void upstream_send_end(struct upstream_request *upstream, struct span trailers)
{
    upstream->source->send_end(upstream, trailers);
}

/* The next bytes of the reply's body, good until they are consumed or the owner returns to the
 * loop. When there are none, the state says whether more will come. */
static inline struct span upstream_peek(struct upstream_request *upstream)
{
    return upstream->state == UPSTREAM_READING ? upstream->source->peek(upstream) : SPAN("");
}

static inline void upstream_consume(struct upstream_request *upstream, size_t length)
{
    upstream->source->consume(upstream, length);
}

/* The caller hands the stream over to itself. */
static inline struct stream *upstream_take_stream(struct upstream_request *upstream)
{
    return upstream->source->take_stream(upstream);
}

static inline void upstream_close(struct upstream_request *upstream)
{
    upstream->source->close(upstream);
}
