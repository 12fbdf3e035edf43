/* Formatting one line of the access log, as Squid does, in the combined format, or as JSON. */
#pragma once

#include "server/request/reply.h"

/* Appends a line that is shorter than LOG_BATCH_MAX, and has no control character but its final
 * newline. */
void log_write_line(struct buffer *out, const struct reply *reply, int64_t elapsed_us);

/* Returns `url` as logs and the console may show it. The query of an inspected request may hold
 * secrets, so it is replaced by a hash, which still tells objects apart. The result is either `url`
 * itself or the new contents of `space`, into which `url` must not point. */
struct span log_shown_url(const struct request *request, struct span url, struct buffer *space);
