/* Opening a new connection to a hop, and wording the errors that a hop can cause. */
#pragma once

#include "server/io/dial.h"
#include "server/io/stream.h"
#include "server/origin/route.h"
#include "server/request/downstream.h"

/* Starts to connect to the hop, or to its `via`. `done` is as in struct dial_params. */
struct dial *hop_dial(const struct hop *hop,
                      void (*done)(void *context, const struct dial_result *result), void *context);

/* Makes a stream of a successful dial, and begins TLS if the server that was dialled needs it. The
 * caller must then call stream_hand_over(). */
struct stream *hop_open(const struct hop *hop, const struct dial_result *result);

/* Sends CONNECT to the parent of a hop that `is_tunnelled`. */
void hop_ask_for_tunnel(const struct hop *hop, const struct request *request,
                        struct stream *stream);

/* Reads the parent's answer. After FLOW_DONE the stream leads to the hop, and TLS with the hop has
 * begun. FLOW_PAUSED asks for more input, and FLOW_BROKEN sets `failure`. */
enum flow hop_read_tunnel_reply(const struct hop *hop, struct stream *stream,
                                struct failure *failure);

/* Sets `failure` for a dial that has failed. */
void hop_describe_dial_failure(const struct hop *hop, const struct dial_result *result,
                               struct failure *failure);

/* Sets `failure` for a stream that has ended before a reply came. */
void hop_describe_loss(const struct hop *hop, const struct stream *stream, struct failure *failure);

/* Sets `failure`, with a message made of the hop's host and port, `what` and `cause`. */
void hop_describe(const struct hop *hop, int status, enum proxy_error type, const char *what,
                  const char *cause, struct failure *failure);
