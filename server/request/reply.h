/* Writing one reply to a client. */
#pragma once

#include "server/request/downstream.h"
#include "server/request/outcome.h"
#include "server/request/request.h"

struct reply;

/* Stands between a body and the client. It passes bytes on with reply_send(). A filter may put off
 * work, so that the worker's other clients are served; it then runs the downstream's task later. */
struct body_filter {
    void (*write)(struct body_filter *filter, struct reply *reply, struct span data);
    /* Goes on with what was put off. */
    void (*resume)(struct body_filter *filter, struct reply *reply);
    /* Called again after FLOW_PAUSED. FLOW_BROKEN if the body has turned out to be damaged. */
    enum flow (*end)(struct body_filter *filter, struct reply *reply);
    void (*close)(struct body_filter *filter);
    bool is_busy; /* the filter has put off work, and wants no more bytes for now */
};

struct reply {
    struct downstream *downstream;
    struct request *request;
    struct outcome outcome;
    struct stream *tunnel; /* the other end, once it has switched to one */

    /* What is being answered with, unless that is a page of ours. It lasts until the head is sent.
     */
    struct span content_head;
    const struct entry *entry;       /* or NULL */
    enum uncacheable_reason refusal; /* why not */
    struct provenance provenance;    /* of a stored reply, only for a peer */

    /* Set with the head. */
    int status;
    bool has_body;
    struct body_filter *filter; /* or NULL */
    uint64_t length;            /* of the body, or LENGTH_UNKNOWN */
    uint64_t body_bytes;
    uint64_t uploaded_bytes; /* of the request's body */
    uint64_t tunnel_bytes;   /* that have been counted */
};

/* Returns an empty buffer to write a head into. There is only one. */
struct buffer *reply_scratch(void);

/* Writes the status line and end-to-end fields of an origin's reply, with our Via, and with a Date
 * if it had none. Content-Length is left out. */
void write_origin_head(struct buffer *out, const struct request *request, const struct head *head);

/* Adds the fields that end every head, and sends it. It has no `has_body` yet. */
void reply_send_head(struct reply *reply, struct reply_head head);

void reply_write(struct reply *reply, struct span data);
/* As `lend` in struct protocol. */
void reply_lend(struct reply *reply, struct span data, struct loan *loan);

/* Counts bytes of the body, as those two do. Returns false if there is nothing to send. */
bool reply_count(struct reply *reply, size_t length);

/* Past any filter. */
void reply_send(struct reply *reply, struct span data);
/* Call it again after FLOW_PAUSED. After FLOW_BROKEN, the client must see that the reply is cut. */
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

static inline size_t reply_backlog(const struct reply *reply)
{
    return reply->downstream->protocol->backlog(reply->downstream);
}
