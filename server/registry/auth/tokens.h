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
/* Writes the URL at which a 401 says to get a token for pulling. Returns false if it names none. */
bool token_write_url(struct buffer *out, const struct head *reply, struct span repository);
/* `body` is the token service's answer. False if it holds no token. */
bool token_keep(const struct token_scope *scope, struct span body);
/* Returns an unexpired token, or NULL. The text is valid until the next token_keep(). */
const char *token_find(const struct token_scope *scope);
