/* The counters and gauges, in Prometheus's text form. */
#pragma once

#include "server/http/buffer.h"

/* Appends the body of /metrics. The figures are those of all workers together. */
void metrics_write(struct buffer *out);
