/*
 * The control socket. A caller sends a command's words, each ended by a NUL, and shuts down its
 * side. The answer is one JSON object, which has "error" if the command failed.
 */
#pragma once

#include <sys/types.h>

#include "server/instance/accounts.h"
#include "server/instance/error.h"

bool control_open(const char *name, struct error *failure);
void control_close(void);

/* Has someone removed the socket? control_open() then makes it again. */
bool control_is_lost(void);

/* Lets the groups that may watch and control connect. */
bool control_share(const struct accounts *accounts, struct error *failure);

/* Waits up to `timeout_ms` for a caller or for input on `other`, and does a share of the work. */
void control_wait(int other, int timeout_ms);
