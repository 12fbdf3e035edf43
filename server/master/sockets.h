/*
 * The listening sockets: for each address, one a worker, among which the kernel shares out new
 * connections. The master keeps them open, so connections queue while a worker is replaced.
 */
#pragma once

#include "server/instance/error.h"
#include "server/worker/worker.h"

/* Could every address of `config` be had? */
bool sockets_probe(const struct config *config, struct error *failure);

enum running {
    NOT_RUNNING,
    RUNNING_AS_US,
    RUNNING_AS_OTHER_USER
};

/* The same from another process, where a running instance may have them. */
bool sockets_would_open(const struct config *config, enum running running, struct error *failure);

/* Opens what `config` needs beyond what is open. Connections queue at once, so nothing that comes
 * after may fail. If this does, it leaves things as they were. */
bool sockets_open(const struct config *config, struct error *failure);

/* Closes those of addresses that `config` lacks, or all if it is NULL. */
void sockets_commit(const struct config *config);

/* Returns an array to free: what the worker at `role` is to accept from. */
struct listen_socket *sockets_for_role(const struct config *config, uint32_t role, size_t *count);
