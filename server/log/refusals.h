/*
 * Records connections that end before any request: the client has refused our certificate, or we
 * have refused the client.
 */
#pragma once

#include "server/request/request.h"

/* Counts a refusal by the client of an inspected tunnel, and logs it as a CONNECT with status 495.
 * Now and then, also tells the operator how to mend it. */
void record_certificate_refusal(const struct client_info *client_info, const char *reason);

/* Records that the client has accepted our certificate for the host of its tunnel. */
void record_certificate_acceptance(const struct client_info *client_info);

/* Has any worker recorded an acceptance for this client and host since `since_ms`? Records can
 * overwrite each other, so the answer may wrongly be no. */
bool has_accepted_certificate_since(const struct client_info *client_info, int64_t since_ms);

/* Counts a connection that was refused because its address has too many open, and logs it with
 * status 429. */
void record_connection_refusal(const struct client_info *client_info);
