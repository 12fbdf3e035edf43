/* The bearer tokens that this worker has got for itself, as anybody or by the gateway's login. */
#pragma once

#include "server/http/head.h"
#include "server/registry/target.h"

/* A parameter of a Bearer challenge, without its quotes. Its data is NULL if there is none. */
struct span challenge_parameter(struct span challenge, const char *name);
/* Where a 401 says to get one that allows pulling. False if it does not say. */
bool token_write_url(struct buffer *out, const struct head *reply, const struct target *target);
/* `body` is the token service's answer. False if it holds no token. */
bool token_keep(const struct target *target, bool is_gateways, struct span body);
/* NULL if there is none that still lasts. Good until the next token is kept. */
const char *token_find(const struct target *target, bool is_gateways);
