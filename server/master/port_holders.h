/* Finds out who listens on a port, in ways that need no privilege. */
#pragma once

#include <sys/types.h>

#include "server/config/config.h"

/* A listening TCP socket of any process. */
struct port_holder {
    struct endpoint endpoint; /* `text` is NULL */
    uid_t uid;
};

typedef void port_holder_visitor(void *context, const struct port_holder *holder);

/* Calls `visit` on each listening socket that would keep `endpoint` from being bound. Returns false
 * if the kernel does not list its sockets. */
bool port_holders_visit(const struct endpoint *endpoint, port_holder_visitor *visit, void *context);

/* A master marks each address that it holds with an abstract Unix socket, which any user can see
 * and which cannot outlive the master. A NULL `endpoint` marks the instance itself. Returns a
 * descriptor, whose closing removes the marker, or -1. */
int listener_marker_open(const char *instance, const struct endpoint *endpoint);
bool listener_marker_exists(const char *instance, const struct endpoint *endpoint);
