/*
 * The listening sockets: for each address, one a worker, among which the kernel shares out new
 * connections. The master keeps them open, so connections queue while a worker is replaced.
 */
#pragma once

#include "server/master/complaint.h"
#include "server/worker.h"

/* Opens what `config` needs beyond what is open. On failure, call sockets_settle() with the
 * configuration that stays. */
bool sockets_open(const struct config *config, struct complaint *complaint);

/* Closes those of addresses that `config` lacks, or all if it is NULL. */
void sockets_settle(const struct config *config);

/* Returns an array to free: what the worker at `post` is to accept from. */
struct doorway *sockets_for_post(const struct config *config, uint32_t post, size_t *count);
