/* The forms of an access log line. */
#pragma once

#include "server/request/reply.h"

/* The line is far shorter than LOG_BATCH_MAX, and holds no control character but its last. */
void log_write_line(struct buffer *out, const struct reply *reply, int64_t elapsed_us);
