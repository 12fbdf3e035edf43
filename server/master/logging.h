/* The master's side of the access log: it opens the file, and keeps a logger process running.
 * Workers send their lines to the logger over a socket pair. */
#pragma once

#include "server/config/config.h"
#include "server/instance/error.h"

/* Makes the socket pair. Call it once, before any child is forked. */
bool logging_open(struct error *failure);

/* Opens the log that `config` names; the next logging_poll() passes it to the logger. On failure
 * the previous log stays in use. */
bool logging_reopen(const struct config *config, struct error *failure);

/* Returns the socket to which workers send their lines. */
int logging_socket(void);

/* Starts a logger if one is needed and none runs, and passes the open log to it. Call it often. */
void logging_poll(void);

/* Gives the logger a moment to write the remaining lines, and kills it if it has not ended by
 * then. */
void logging_close(void);
