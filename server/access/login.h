/*
 * Basic proxy authentication (RFC 7617). A password takes many milliseconds to hash, so that is
 * done on a thread of its own, and the verdict is remembered for a few minutes.
 */
#pragma once

#include "server/io/loop.h"
#include "server/request/request.h"

enum login_verdict {
    LOGIN_PENDING, /* the task is deferred when it is worth asking again */
    LOGIN_ACCEPTED,
    LOGIN_REFUSED,
    LOGIN_SWAMPED,
};

/* Zero it before use. */
struct login {
    LIST_ENTRY(login) link;
    struct task *task;
};

/* Sets `request->user` if it accepts. */
enum login_verdict login_check(struct login *login, struct request *request, struct task *task);

void login_cancel(struct login *login);
