/* Writing one reply to a client: a head, the body's bytes, and an end. */
#pragma once

#include "server/request/downstream.h"
#include "server/request/outcome.h"
#include "server/request/request.h"

struct reply;

/* A filter stands between a body and the client, and passes bytes on with reply_write_unfiltered().
 * It may put off work so that the worker's other clients are served, and then runs the downstream's
 * task. */
struct body_filter {
    void (*write)(struct body_filter *filter, struct reply *reply, struct span data);
    /* Goes on with the work that was put off. */
    void (*resume)(struct body_filter *filter, struct reply *reply);
    /* Ends the body. It is called again after FLOW_PAUSED. FLOW_BROKEN means that the body has
     * turned out to be damaged. */
    enum flow (*end)(struct body_filter *filter, struct reply *reply);
    void (*close)(struct body_filter *filter);
    bool is_busy;       /* the filter has put off work, and wants no more bytes for now */
    bool needs_no_more; /* the filter has no use for the rest of the body, and is to be ended */
};

struct reply {
    struct downstream *downstream;
    struct request *request;
    struct outcome outcome;
    struct stream *tunnel; /* the server's side, once the exchange has become a tunnel */

    /* The stored or fetched reply that the client is answered with; all zero for a page of ours. */
    struct span content_head;                   /* lasts only until the head has been sent */
    const struct entry *entry;                  /* NULL if the reply is not stored */
    enum uncacheable_reason uncacheable_reason; /* why it is not stored */
    struct provenance provenance;
    bool sends_derived; /* the body is not that of `entry`; see `find_derived` in struct feature */

    /* These are set when the head is sent. */
    int status; /* 0 until then */
    bool has_body;
    struct body_filter *filter; /* or NULL */
    uint64_t length;            /* of the body, or LENGTH_UNKNOWN */

    uint64_t body_bytes;     /* written so far, as they have left any filter */
    uint64_t uploaded_bytes; /* of the request's body, passed on so far */
    uint64_t tunnel_bytes;   /* how many of a tunnel's bytes the statistics have already counted */
};

/* Writes the status line and end-to-end fields of an origin's reply, with our Via, and with a Date
 * if the reply had none. Content-Length is left out. */
void write_origin_head(struct buffer *out, const struct request *request, const struct head *head);

/* Adds the features' fields, the framing and Cache-Status to `head`, and sends it. This function
 * sets `head.has_body`. */
void reply_send_head(struct reply *reply, struct reply_head head);

/* Sends a copy of the body's next bytes, through the filter if there is one. */
void reply_write(struct reply *reply, struct span data);

/* Does the same without a copy; see `lend` in struct protocol. */
void reply_lend(struct reply *reply, struct span data, struct loan *loan);

/* Counts bytes of the body that reach the client by some other way, such as a splice. Returns false
 * if there is nothing to send. */
bool reply_count(struct reply *reply, size_t length);

/* Sends bytes without filtering them. This is how a filter passes its output on. */
void reply_write_unfiltered(struct reply *reply, struct span data);

/* Ends the body. Call it again after FLOW_PAUSED. After FLOW_BROKEN, the client must be shown that
 * the reply is cut. */
enum flow reply_end(struct reply *reply, struct span trailers);

void reply_close(struct reply *reply);

/* How much to write at once. A filter's work on more would hold up the worker's other clients. */
static inline uint64_t reply_piece_max(const struct reply *reply)
{
    return reply->filter ? 8 * UINT64_C(1024) : UINT64_MAX;
}

static inline bool reply_filter_is_busy(const struct reply *reply)
{
    return reply->filter && reply->filter->is_busy;
}

/* How many bytes have been written and have yet to go to the client. */
static inline size_t reply_backlog(const struct reply *reply)
{
    return reply->downstream->protocol->backlog(reply->downstream);
}

/* How many bytes of the body have reached the client; see `unreceived` in struct protocol. */
static inline uint64_t reply_delivered_bytes(const struct reply *reply, bool has_ended)
{
    if (reply->body_bytes == 0)
        return 0;
    uint64_t unreceived = reply->downstream->protocol->unreceived(reply->downstream, has_ended);
    return reply->body_bytes > unreceived ? reply->body_bytes - unreceived : 0;
}
