/* The process that writes the access log. Being the only writer, it never interleaves lines. */
#pragma once

#include <stdbool.h>

/* Writes out each message from `socket` until that is shut down. Returns an exit status. */
int logger_run(int socket);

/* Has the logger at the other end of `socket` write to `fd` from here on. False if it has no room
 * for the message now. */
bool logger_redirect(int socket, int fd);
