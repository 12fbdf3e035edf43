/* Writing one reply to a client, framed to suit that client. */
#pragma once

#include "server/io/stream.h"
#include "server/request/outcome.h"
#include "server/request/request.h"

struct reply {
    struct stream *stream;
    const struct request *request;
    struct outcome outcome;
    bool request_unread; /* some of it is yet to come, so no other can follow it */

    struct provenance provenance; /* for another node to know; it lasts until the head is sent */

    /* Set with the head. */
    int status;
    enum framing_kind framing;
    bool keep_alive;
    uint64_t body_bytes;
};

/* Returns an empty buffer to write a head into. There is only one. */
struct buffer *reply_scratch(void);

/* Writes the status line and end-to-end fields of an origin's reply, with our Via, and with a Date
 * if it had none. Content-Length is left out, as are the fields in `omit`. */
void write_origin_head(struct buffer *out, const struct request *request, const struct head *head,
                       field_set omit);

/* Adds the fields that end every head, and sends it. `length` may be LENGTH_UNKNOWN. */
void reply_send_head(struct reply *reply, struct buffer *head, int status, uint64_t length);

/* Sends a head after which the connection is no longer HTTP. */
void reply_send_switch(struct reply *reply, struct buffer *head, int status);

void reply_write(struct reply *reply, struct span data);

/* As stream_lend(). */
void reply_lend(struct reply *reply, struct span data, struct loan *loan);

void reply_end(struct reply *reply, struct span trailers);

/* Adds to the body bytes that have been sent. */
void reply_count_bytes(struct reply *reply, uint64_t length);
