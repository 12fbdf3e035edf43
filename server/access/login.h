/*
 * Basic proxy authentication (RFC 7617). A password takes many milliseconds to hash, so that is
 * done on a thread of its own, and each worker caches the result for a few minutes.
 */
#pragma once

#include "server/io/loop.h"
#include "server/request/request.h"

enum login_result {
    LOGIN_PENDING, /* the password is being checked; call again when the task runs */
    LOGIN_ACCEPTED,
    LOGIN_REFUSED,
    LOGIN_OVERLOADED, /* too many passwords are waiting to be checked, or no thread could start */
};

/* A request's place in the list of those that wait for a check. Zero it before use. */
struct login {
    LIST_ENTRY(login) link;
    struct task *task; /* NULL unless the login is in the list */
};

/* Checks the request's Proxy-Authorization. Sets `request->client.user` if it accepts. */
enum login_result login_check(struct login *login, struct request *request, struct task *task);

/* Stops waiting, if the login was. Call this before the login or its task is freed. */
void login_cancel(struct login *login);
