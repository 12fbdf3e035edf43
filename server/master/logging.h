/* The master's side of the access log: opening the file, and keeping a logger running. */
#pragma once

#include "server/config/config.h"
#include "server/instance/error.h"

bool logging_open(struct error *failure);

/* Opens the log that `config` names, and has all later lines go there. */
bool logging_reopen(const struct config *config, struct error *failure);

/* Where workers send their lines. */
int logging_socket(void);

void logging_poll(void);

/* Gives the logger a moment to write what is left. */
void logging_close(void);
