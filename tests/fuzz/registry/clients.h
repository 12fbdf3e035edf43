/*
 * The clients of the registry fuzzer. Each checks the first reply on its connection:
 *
 * - The reply is well-formed HTTP, and no bytes follow it unless the client has sent more.
 * - The reply holds no secret from a login_file.
 * - A client outside [access] allow gets an error.
 * - A layer that arrives whole has the digest by which it was requested.
 */
#pragma once

#include "tests/fuzz/registry/script.h"

/* Connects a new client, which will send the message of `step`. */
void clients_send(const struct step *step);

/* Sends and reads without blocking. Returns true if anything has happened. */
bool clients_poll(void);

bool clients_are_waiting(void);
