/* Making a new connection to a hop, with TLS if it needs that. */
#pragma once

#include "server/io/dial.h"
#include "server/io/stream.h"
#include "server/origin/route.h"
#include "server/request/downstream.h"

/* `done` is as in struct dial_params. */
struct dial *hop_dial(const struct hop *hop,
                      void (*done)(void *context, const struct dial_result *result), void *context);

/* The caller hands the stream over to itself. */
struct stream *hop_open(const struct hop *hop, const struct dial_result *result);

/* A hop that is tunnelled needs these two next. Once the second is done, the stream leads there. */
void hop_ask_for_tunnel(const struct hop *hop, const struct request *request,
                        struct stream *stream);
enum flow hop_read_tunnel_reply(const struct hop *hop, struct stream *stream,
                                struct failure *failure);

void hop_describe_dial_failure(const struct hop *hop, const struct dial_result *result,
                               struct failure *failure);

/* For a stream that ended before a reply came. */
void hop_describe_loss(const struct hop *hop, const struct stream *stream, struct failure *failure);

void hop_describe(const struct hop *hop, int status, enum proxy_error type, const char *what,
                  const char *cause, struct failure *failure);
