/*
 * Logging in to an image registry at the proxy's address. Its client asks /v2/ how to log in, and
 * then asks for a token for NAME/REPOSITORY, which the upstream knows as REPOSITORY.
 */
#pragma once

#include "server/registry/slot.h"

/* After /v2/, it leads to the token service. No repository can have this name. */
#define PROXY_LOGIN "_login"

/* A client has one login for an address, and would give it to each registry there. So this is NULL
 * unless there is just one for images. */
const struct registry *proxy_login_registry(void);
/* Is the upstream's reply to /v2/ a challenge that a client can meet through the proxy? */
bool proxy_login_can_meet(const struct head *reply);
/* Writes `path`, with the registry's `name` taken off the repositories in its query. With `is_hub`,
 * one that is then a single word gets "library/". */
void proxy_login_write_path(struct buffer *out, struct span path, const char *name, bool is_hub);
