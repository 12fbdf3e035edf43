/* Connections that end before any request: one side has refused the other. */
#pragma once

#include "server/request/request.h"

/* Counts it, logs it as a CONNECT with status 495, and now and then says how to mend it. */
void record_certificate_refusal(const struct client_info *client_info, const char *reason);

/* The caller has gone on to use its tunnel. The second asks every worker. */
void record_certificate_acceptance(const struct client_info *client_info);
bool has_accepted_certificate_since(const struct client_info *client_info, int64_t since_ms);

/* Counts a connection that its address had no room for, and logs it with status 429. */
void record_connection_refusal(const struct client_info *client_info);
