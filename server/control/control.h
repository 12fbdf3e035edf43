/*
 * The control socket, on which the master takes commands from `cachectl`.
 *
 * A client sends the words of one command, each ended by a NUL, and shuts down its side of the
 * connection. The answer is one JSON object, which has the key "error" if the command failed.
 *
 * control.c accepts clients and moves their bytes. commands.c finds the command in its table,
 * checks the client's rights, and begins a job (job.h). The other files hold a command or a family
 * of them. All of this runs in the master's loop, so a long job works in short steps.
 */
#pragma once

#include <sys/types.h>

#include "server/instance/accounts.h"
#include "server/instance/error.h"

/* Listens on the control socket of the instance `name`, replacing any earlier socket. Only its
 * owner may connect until control_share() is called. */
bool control_open(const char *name, struct error *failure);

/* Disconnects all clients, abandoning their jobs, and removes the socket. */
void control_close(void);

/* Returns true if the socket's file has been removed. control_open() makes it again. */
bool control_is_lost(void);

/* Sets the socket's group and mode so that the watchers and admins of `accounts` may connect. */
bool control_share(const struct accounts *accounts, struct error *failure);

/* Waits up to `timeout_ms` for a client or for input on the descriptor `other`, and then advances
 * each client. While a job is running, it waits for a millisecond at most. */
void control_wait(int other, int timeout_ms);
