/* One request's way from its head to the last byte of its reply. */
#pragma once

#include "server/io/stream.h"
#include "server/request/request.h"

struct exchange;

/* What the connection is to do next. */
enum next_step {
    NEXT_WAIT,
    NEXT_REQUEST,
    NEXT_CLOSE,
    NEXT_LINGER, /* close, but more of the request may be on its way */
    NEXT_RESET,
};

/* Copies `head`, and notes in `caller` a login that it begins. */
struct exchange *exchange_begin(struct stream *client, struct caller *caller, struct span head);

/* For a request whose head never came whole. */
struct exchange *exchange_refuse(struct stream *client, const struct caller *caller,
                                 const struct failure *failure);

/* Call at each notification of the client's stream. */
enum next_step exchange_advance(struct exchange *exchange);

bool exchange_is_tunnel(const struct exchange *exchange);

/* Is the rest of the request's body all that it is waiting for? */
bool exchange_awaits_upload(const struct exchange *exchange);

/* Is it sending an object that has been evicted, and so keeping its room from being used? */
bool exchange_holds_evicted(const struct exchange *exchange);

/* Gives up on that body. */
void exchange_time_out(struct exchange *exchange);

/* Call only once the kernel is done with what was sent. */
void exchange_end(struct exchange *exchange);
