/* HTTP/1 on a client's connection: framing, keep-alive and 100-continue. */
#pragma once

#include "server/io/stream.h"
#include "server/request/downstream.h"
#include "server/request/request.h"

struct http1 {
    struct downstream downstream;
    struct stream *stream;
    const struct request *request;
    struct decoder decoder;
    struct timer continue_timer;
    enum framing_kind framing; /* of the reply */
    bool has_replied, keeps_alive, is_tunnel;
};

/* What the connection is to do once an exchange has written all that it will. */
enum next_step {
    NEXT_WAIT,
    NEXT_REQUEST,
    NEXT_HELLO, /* a CONNECT has been answered, and TLS should follow */
    NEXT_CLOSE,
    NEXT_LINGER, /* close, but more of the request may be on its way */
    NEXT_RESET,
};

/* `http1` is zeroed. */
void http1_open(struct http1 *http1, struct stream *stream);

/* Parses a whole head into `request`, and notes in `client` a login that it begins. */
struct flaw http1_parse(struct request *request, struct span text, struct client_info *client_info);

/* These two bracket each exchange, which keeps `request`. */
void http1_begin(struct http1 *http1, const struct request *request, bool is_readable);
void http1_end(struct http1 *http1);

enum next_step http1_next_step(struct http1 *http1, enum flow flow);
