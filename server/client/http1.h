/* HTTP/1 on a client's connection: framing, keep-alive and 100-continue. */
#pragma once

#include "server/io/stream.h"
#include "server/request/downstream.h"
#include "server/request/request.h"

struct http1 {
    struct downstream downstream;
    struct stream *stream;
    const struct request *request;
    struct decoder decoder;      /* of the request's body */
    struct timer continue_timer; /* sends 100 Continue if the origin does not */
    enum framing_kind framing;   /* of the reply */
    bool has_replied;            /* the final head has been sent */
    bool keeps_alive;            /* another request may follow this reply */
    bool is_tunnel;              /* the reply has switched the connection to raw bytes */
};

/* What the connection is to do once an exchange has written all that it will. */
enum next_step {
    NEXT_WAIT, /* the reply has not all gone yet */
    NEXT_REQUEST,
    NEXT_HELLO, /* a CONNECT has been answered, and TLS should follow */
    NEXT_CLOSE,
    NEXT_LINGER, /* close, but more of the request may be on its way */
    NEXT_RESET,
};

/* Call once for a connection, with `http1` zeroed. */
void http1_open(struct http1 *http1, struct stream *stream);

/* Parses a whole head into `request`. If the head begins an NTLM or Negotiate login, records that
 * in `client_info`. */
struct parse_error http1_parse(struct request *request, struct span text,
                               struct client_info *client_info);

/* Call these two before and after each exchange. The exchange keeps `request` alive meanwhile.
 * `is_readable` is false if the head could not be parsed. */
void http1_begin(struct http1 *http1, const struct request *request, bool is_readable);
void http1_end(struct http1 *http1);

/* Call with the result of exchange_advance() once that is no longer FLOW_PAUSED, and again at each
 * notification while this returns NEXT_WAIT. */
enum next_step http1_next_step(struct http1 *http1, enum flow flow);
