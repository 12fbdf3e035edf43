/* One request's way from its head to the last byte of its reply, in any protocol. */
#pragma once

#include "server/request/downstream.h"
#include "server/request/request.h"

/* Takes over `request`. With a `refusal`, it could not be read, and only gets that page. */
struct exchange *exchange_begin(struct downstream *downstream, struct request *request,
                                const struct failure *refusal);

/* Call it at first, and each time that the downstream's task runs. Once it is done, all has been
 * written; once it is broken, the client must see that the reply is not whole. */
enum flow exchange_advance(struct exchange *exchange);

bool exchange_is_tunnel(const struct exchange *exchange);

bool exchange_has_sent_body(const struct exchange *exchange);
/* Is the rest of the request's body all that it is waiting for? */
bool exchange_awaits_upload(const struct exchange *exchange);

/* Is it sending an object that has been evicted, and so keeping its room from being used? */
bool exchange_holds_evicted(const struct exchange *exchange);

/* Gives up on that body. */
void exchange_time_out(struct exchange *exchange);

/* Call only once the kernel is done with what was sent. */
void exchange_end(struct exchange *exchange);
