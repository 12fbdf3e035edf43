/* Clients that will not take the certificate of an inspected host. */
#pragma once

#include "server/request/request.h"

/* Counts it, logs it as a CONNECT with status 495, and now and then says how to mend it. */
void record_certificate_refusal(const struct caller *caller, const char *reason);
