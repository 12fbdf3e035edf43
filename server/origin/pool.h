/* Connections to other servers, kept open between requests. */
#pragma once

#include "server/io/stream.h"
#include "server/origin/route.h"

/* Returns the latest connection to `hop` if it has been idle for at most `most_idle_ms`; the caller
 * hands it over to itself. */
struct stream *connection_pool_take(const struct hop *hop, int64_t most_idle_ms);

/* It is not taken again for `rest_ms`. */
void connection_pool_keep(const struct hop *hop, struct stream *stream, int64_t rest_ms);
/* Closes those that one client has logged in on. */
void connection_pool_close_for(uint64_t client);
void connection_pool_close_all(void);
