/*
 * An exchange is one request's way from its head to the last byte of its reply, in any protocol.
 *
 * exchange.c is the state machine that the rest of this folder serves. It admits the request, and
 * looks it up in the cache. On a miss it either waits for another request's fetch, or starts its
 * own (fetch.h). deliver.h then answers with the stored or fetched reply, whose body sender.h
 * supplies; if stored bytes turn out to be missing, takeover.h or refetch.h gets them. A CONNECT or
 * an upgrade ends in tunnel.h, and a request for the proxy itself in local.h. Errors are pages of
 * page.h.
 */
#pragma once

#include "server/request/downstream.h"
#include "server/request/machine.h"
#include "server/request/request.h"

extern const struct machine exchange_machine;

/* Takes over the caller's reference to `request`. If the request could not be parsed,
 * `parse_failure` says why, and the client only gets that error. */
struct exchange *exchange_begin(struct downstream *downstream, struct request *request,
                                const struct failure *parse_failure);

/* Call this after exchange_begin(), and each time that the downstream's task runs. After FLOW_DONE,
 * all has been written. After FLOW_BROKEN, the client must be shown that the reply is not whole. */
enum flow exchange_advance(struct exchange *exchange);

bool exchange_is_tunnel(const struct exchange *exchange);

/* Has any of the reply's body been written to the client? */
bool exchange_has_begun_body(const struct exchange *exchange);

/* Is the exchange waiting for the client to send more of the request's body? */
bool exchange_awaits_upload(const struct exchange *exchange);

/* Gives up waiting for that body. */
void exchange_time_out(struct exchange *exchange);

/* Is the exchange sending an evicted object, and so keeping that object's memory from being
 * reused? */
bool exchange_holds_evicted(const struct exchange *exchange);

/* Logs and frees the exchange, in any state. The kernel must be done with what was sent. */
void exchange_end(struct exchange *exchange);
