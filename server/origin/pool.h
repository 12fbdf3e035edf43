/* Connections to other servers, kept open between requests. */
#pragma once

#include "server/io/stream.h"
#include "server/origin/route.h"

/* Returns the latest connection to `hop` if it has been idle for at most `most_idle_ms`; the caller
 * hands it over to itself. */
struct stream *idle_take(const struct hop *hop, int64_t most_idle_ms);

/* It is not taken again for `rest_ms`. */
void idle_keep(const struct hop *hop, struct stream *stream, int64_t rest_ms);
/* Closes those that one client has logged in on. */
void idle_close_for(uint64_t client);
void idle_close_all(void);
