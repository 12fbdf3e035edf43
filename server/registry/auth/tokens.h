/* The bearer tokens that this worker has fetched for itself, anonymously or with the gateway's
 * login (`login_file`). An anonymous token is no credential, since anyone can get one. Clients'
 * tokens are never kept here. */
#pragma once

#include "server/registry/kinds/kind.h"

/* What a token is good for. */
struct token_scope {
    const struct url *server;
    struct span repository;
    bool is_for_gateway_login; /* the token was fetched with the gateway's login, not anonymously */
};

/* Returns a parameter of a Bearer challenge, without its quotes. `data` is NULL if the challenge
 * has no such parameter. */
struct span challenge_parameter(struct span challenge, const char *name);
/* Writes the URL at which the 401 `reply` says to get a token for pulling `repository`. Returns
 * false if the reply names no token service. */
bool token_write_url(struct buffer *out, const struct head *reply, struct span repository);
/* Keeps the token in `body`, which is the JSON reply of a token service. Returns false if the reply
 * holds no usable token. */
bool token_keep(const struct token_scope *scope, struct span body);
/* Returns an unexpired token, or NULL. The text is valid until the next token_keep(). */
const char *token_find(const struct token_scope *scope);
