/*
 * Where replies come from when the cache does not have them. A source is the origin, or a feature
 * that stands in front of the origin. An upstream request is one request to a source, and its
 * reply.
 *
 * An upstream request calls `notify` when something has changed, always from the loop and never
 * from inside a function here. Its owner may close it from inside that notification.
 */
#pragma once

#include "server/http/range.h"
#include "server/io/address.h"
#include "server/io/stream.h"
#include "server/request/outcome.h"
#include "server/request/request.h"
#include "shm/base/assertion.h"

/* Another cache, to be asked in place of the servers that the request's route names. */
struct peer {
    struct url url;
    struct ssl_ctx_st *tls;
};

struct upstream_request;

/* Lets a feature add fields to each request that goes out, and read each reply that comes back.
 * `redirects` counts those that have been followed so far. `read_reply` may be NULL. */
struct upstream_filter {
    void (*finish_request)(struct upstream_filter *filter, struct buffer *head, unsigned redirects);
    void (*read_reply)(struct upstream_filter *filter, struct upstream_request *upstream,
                       unsigned redirects);
};

/* Changes which servers an upstream request reaches. It does not apply to a request to a peer. Each
 * member may be left zero. */
struct detour {
    /* Is asked in place of the request's URL, on the same terms, and gets `credentials`. */
    struct url url;
    struct span location; /* the request begins as if it had been redirected to this URL */
    /* Header lines for one other origin, in case a redirect leads there. */
    struct url other_origin;
    struct span other_credentials;
    /* Returns false for a redirect that is to be passed on, though the rule follows redirects. */
    bool (*may_follow)(const struct request *request, struct span location);
};

/* How an upstream request differs from the client's request. Spans hold whole header lines. */
struct upstream_params {
    struct request *request;
    field_set omit;          /* the client's fields that are left out */
    struct span fields;      /* lines to add; they need last only until the request is open */
    struct span credentials; /* lines for the URL's own server alone, not for a redirect's */
    struct span peer_fields; /* lines for a peer alone */
    struct range gap;        /* the bytes of `cached_entry` that `fields` ask for; or empty */
    bool as_get;             /* send GET, though the client sent HEAD */
    bool may_use_stored;     /* the source may end in UPSTREAM_USE_CACHED */
    /* Other caches are asked for a stored copy, and the one of most merit is taken, or the youngest
     * of equals. The origin is never asked, so if no cache has a copy, the request fails without a
     * reply. */
    bool asks_only_peers;
    uint64_t (*merit_of)(const struct head *reply); /* is needed only with `asks_only_peers` */
    void (*notify)(void *owner);
    void *owner;
    /* These three may be NULL. Like `credentials` and `peer_fields`, they must outlast the upstream
     * request. */
    struct entry *cached_entry; /* the stored copy that the reply may replace or add to */
    const struct peer *peer;
    struct upstream_filter *filter;
    const struct detour *detour; /* may be NULL; it too must outlast the upstream request */
};

/* Does the cache ask for a range of its own choosing, to fill a gap in a stored copy? */
static inline bool params_fills_gap(const struct upstream_params *params)
{
    return span_starts_with(params->fields, SPAN("Range:"));
}

static inline bool params_has_range(const struct upstream_params *params)
{
    return params->request->head.present & HAS(RANGE) & ~params->omit || params_fills_gap(params);
}

enum upstream_state {
    UPSTREAM_AWAITING, /* the reply's head has not come */
    UPSTREAM_READING,  /* the head has come, and the body is being read */
    UPSTREAM_DONE,     /* the whole body has been consumed */
    UPSTREAM_SWITCHED, /* the connection has become a tunnel; see upstream_take_stream() */
    UPSTREAM_FAILED,
    UPSTREAM_USE_CACHED, /* no reply is passed on: the source has chosen a stored copy instead */
};

/* What the source asks the cache to do with the reply. */
enum storage_advice {
    STORAGE_AS_USUAL,
    STORAGE_WHOLE_ONLY, /* keep no part of the body unless all of it comes */
    STORAGE_CORRUPT, /* the body has turned out to be wrong, with any stored start that it continues
                      */
    STORAGE_NOT_NEEDED, /* another cache keeps the reply, but our older copies are removed */
    STORAGE_FORBIDDEN,  /* the reply is for this client alone, and says nothing about our copies */
};

/* A stored copy that a source has chosen, and why. */
struct stored_choice {
    struct entry *entry; /* pinned by the source until the upstream request is closed */
    /* The status to report as the origin's. It is 304 for any confirmation that spared the body,
     * and 0 if the origin was not asked or gave no reply. */
    int origin_status;
    bool is_for_error; /* the copy stands in for an origin that has failed */
};

struct upstream_request {
    const struct source *source;
    enum upstream_state state;

    /* What has become of the request. */
    bool sent;           /* some server may have received the request */
    bool continued;      /* a 100 Continue has come */
    bool still_sending;  /* a successful reply is done, but the request's body is still going out */
    bool was_redirected; /* a server has answered with a redirect, even one that led nowhere */
    struct buffer interim; /* 1xx replies other than 100, ready to pass on; the owner empties it */

    /* The reply. A request that fails in the middle of the body still has one. */
    bool has_reply;
    struct head reply;
    struct framing framing;
    struct span trailers;
    struct provenance provenance;
    enum storage_advice storage;
    /* The reply replaces only the copy of exactly its own variant. Others that match the request
     * stay, as a public copy does beside one login's private copy. */
    bool keeps_other_variants;

    /* How the reply is reported; see struct outcome. */
    struct next_hop next_hop;
    const char *detail;
    bool hit_elsewhere;
    bool missed_elsewhere; /* a peer has fetched the reply for us, so its body counts as fetched */

    struct stored_choice stored_choice; /* in UPSTREAM_USE_CACHED */
    struct failure failure;             /* in UPSTREAM_FAILED */
    bool ended_without_close_notify;    /* likewise; see struct downstream */
};

/* What each source implements. The functions below call these, and describe them. */
struct source {
    bool (*has_room)(const struct upstream_request *upstream);
    void (*send)(struct upstream_request *upstream, struct span data);
    void (*send_end)(struct upstream_request *upstream, struct span trailers);
    struct span (*peek)(struct upstream_request *upstream);
    void (*consume)(struct upstream_request *upstream, size_t length);
    struct stream *(*take_stream)(struct upstream_request *upstream);
    void (*close)(struct upstream_request *upstream);
};

/* Copies the state and reply of `inner` to `outer`, for a source that wraps another. */
void upstream_copy_state(struct upstream_request *outer, struct upstream_request *inner);

/* Consumes what has come of the body, so that the connection may be used again. */
void upstream_discard(struct upstream_request *upstream);

/* Can the source take more of the request's body now? The owner is notified when it can. */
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

/* Returns the next bytes of the reply's body, which last until they are consumed or the owner
 * returns to the loop. When there are none, `state` says whether more will come. */
static inline struct span upstream_peek(struct upstream_request *upstream)
{
    return upstream->state == UPSTREAM_READING ? upstream->source->peek(upstream) : SPAN("");
}

static inline void upstream_consume(struct upstream_request *upstream, size_t length)
{
    upstream->source->consume(upstream, length);
}

/* Gives up the server's side of a tunnel. The caller must then call stream_hand_over(). */
static inline struct stream *upstream_take_stream(struct upstream_request *upstream)
{
    ASSERT(upstream->state == UPSTREAM_SWITCHED);
    return upstream->source->take_stream(upstream);
}

/* Frees the upstream request, in any state. No notification comes afterwards. */
static inline void upstream_close(struct upstream_request *upstream)
{
    upstream->source->close(upstream);
}
