/* The forms of an access log line. */
#pragma once

#include "server/request/reply.h"

/* The line is far shorter than LOG_BATCH_MAX, and holds no control character but its last. */
void log_write_line(struct buffer *out, const struct reply *reply, int64_t elapsed_us);
/* `url` as others may see it, good until the next call. Within a tunnel, a query is replaced by a
 * hash of it, which still tells objects apart. */
struct span log_shown_url(const struct request *request, struct span url);
