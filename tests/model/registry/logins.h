/* The secrets of each login, and where they may be seen. Each section has logins of its own. */
#pragma once

#include "tests/model/registry/catalog.h"
#include "tests/support/wire.h"

/* SERVER_THIRD_REALM gives this token to anybody. */
#define THIRD_TOKEN "of-the-third-realm"

static inline bool login_is_anonymous(enum login login)
{
    return login == LOGIN_NONE || login == LOGIN_ANONYMOUS_TOKEN || login == LOGIN_ISSUED_TOKEN;
}

/* The proxy cannot tell a client's anonymous token from a login. */
static inline bool login_is_known_anonymous(enum login login)
{
    return login == LOGIN_NONE || login == LOGIN_ISSUED_TOKEN;
}

/* USER:PASSWORD. */
const char *login_password(unsigned section, enum login login);
/* The bearer token of a login. For LOGIN_NONE it is the one that a token service gives anybody. */
const char *login_token(unsigned section, enum login login);

/* The header line with which a client logs in when it asks for `name`, or "". */
const char *login_field(struct name name, enum login login);

/* Whom the server of `name` takes the sender of a request for. */
enum login login_of_request(struct name name, const struct message *request);

/* Returns NULL, or tells of a secret in the request that `server` should not have been sent. */
const char *logins_find_misdirected(enum server server, const struct message *request);

/* Returns NULL, or tells of a secret in a file that matches the glob, in clear or in base64. */
const char *logins_find_stored(const char *paths);
