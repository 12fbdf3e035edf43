/* The counters and gauges, in Prometheus's text form. */
#pragma once

#include "server/http/buffer.h"

void metrics_write(struct buffer *out);
