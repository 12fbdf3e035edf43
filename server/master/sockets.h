/* The listening sockets. Each address has one socket for each worker, among which the kernel shares
 * out new connections (SO_REUSEPORT). The master keeps them open, so connections queue while a
 * worker is replaced. */
#pragma once

#include "server/instance/error.h"
#include "server/worker/worker.h"

/* Checks that every address of `config` could be bound. Waits a moment for one that is in use. */
bool sockets_probe(const struct config *config, struct error *failure);

/* Binds `endpoint` for a moment. Returns 0 or an errno. */
int socket_try_bind(const struct endpoint *endpoint);

/* Explains `error`, an errno of binding or listening, and how to mend it. Always returns false. */
bool fail_to_listen(const struct endpoint *endpoint, int error, struct error *failure);

/* Opens the sockets that `config` needs and that are not open yet. Connections queue on them at
 * once, so no step that may fail should come between this call and sockets_commit(). On failure it
 * closes the sockets that it has opened. */
bool sockets_open(const struct config *config, struct error *failure);

/* Keeps the sockets that sockets_open() opened for `config`, and closes those of addresses that
 * `config` lacks. With NULL it closes all. */
void sockets_commit(const struct config *config);

/* Returns the sockets that the worker in `role` accepts from, as an array that the caller frees.
 * The descriptors stay open. */
struct listen_socket *sockets_for_role(const struct config *config, uint32_t role, size_t *count);
