/* The process that writes the access log. Being the only writer, it never interleaves lines. */
#pragma once

#include <stdbool.h>

/* Writes each message from `socket` to the log, until the socket is shut down. Messages that come
 * before the first logger_redirect() are dropped. Returns an exit status. */
int logger_run(int socket);

/* Passes `fd` to the logger at the other end of `socket`, which writes there from then on. The
 * caller keeps its own `fd`. Returns false if the message cannot be sent now. */
bool logger_redirect(int socket, int fd);
