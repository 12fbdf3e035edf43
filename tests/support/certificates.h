/* Certificates made on the spot, and TLS on a test's side of a connection. */
#pragma once

#include "tests/support/wire.h"

/* Writes a self-signed certificate for `name`, a subjectAltName such as "DNS:a.test", and its key,
 * into one file. */
void make_certificate(const char *path, const char *name);

struct ssl_ctx_st *server_context_from(const char *path);

/* Returns false unless the server shows the certificate at `trusted` when asked for `name`. */
bool wire_start_tls(struct wire *wire, const char *name, const char *trusted);
