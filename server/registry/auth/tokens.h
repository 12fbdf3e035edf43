/* The bearer tokens that this worker has got for itself, anonymously or with the gateway's login.
 */
#pragma once

#include "server/registry/kinds/kind.h"

/* What a token is good for. */
struct token_scope {
    const struct url *server;
    struct span repository;
    bool is_gateways; /* it was got with the gateway's login, and not anonymously */
};

/* A parameter of a Bearer challenge, without its quotes. Its data is NULL if there is none. */
struct span challenge_parameter(struct span challenge, const char *name);
/* Where a 401 says to get one that allows pulling. False if it does not say. */
bool token_write_url(struct buffer *out, const struct head *reply, struct span repository);
/* `body` is the token service's answer. False if it holds no token. */
bool token_keep(const struct token_scope *scope, struct span body);
/* NULL if there is none that still lasts. Good until the next token is kept. */
const char *token_find(const struct token_scope *scope);
