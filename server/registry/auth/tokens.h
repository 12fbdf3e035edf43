/* The bearer tokens that the workers have fetched for themselves, anonymously or with the gateway's
 * login (`login_file`). An anonymous token is no credential, since anyone can get one. Clients'
 * tokens are never kept here. */
#pragma once

#include "server/registry/kinds/kind.h"

enum token_use {
    TOKEN_ANONYMOUS,
    TOKEN_OF_GATEWAY,
    /* An anonymous token for another registry, to which the server redirects the repository. */
    TOKEN_AFTER_REDIRECT,
};

/* What a token is good for. */
struct token_scope {
    const struct url *server;
    struct span repository;
    enum token_use use;
    uint64_t login_hash; /* for TOKEN_OF_GATEWAY, so that no token outlives a change of login */
};

/* Maps the table. The master must call this before any worker starts. Returns false if there is no
 * memory. */
bool tokens_map(void);

/* Returns a parameter of a Bearer challenge, without its quotes. `data` is NULL if the challenge
 * has no such parameter. */
struct span challenge_parameter(struct span challenge, const char *name);
/* Writes the URL at which the 401 `reply` says to get a token for pulling `repository`. Returns
 * false if the reply names no token service. */
bool token_write_url(struct buffer *out, const struct head *reply, struct span repository);
/* Keeps the token in `body`, which is the JSON reply of a token service, for requests to `origin`.
 * Returns false if the reply holds no usable token. */
bool token_keep(const struct token_scope *scope, const struct url *origin, struct span body);
/* Writes the Authorization line of an unexpired token to `line`, and its origin to `origin`, which
 * may be NULL. Returns false, having written nothing, if there is no such token. */
bool token_write(const struct token_scope *scope, struct buffer *line, struct buffer *origin);
