/* A test's side of inspected tunnels. */
#pragma once

#include "tests/support/daemon.h"
#include "tests/support/origin.h"

/* What every origin's certificate is for. The names lead to 127.0.0.1. */
#define ORIGIN_NAMES                                                                               \
    "DNS:pkg.test,DNS:a.pkg.test,DNS:a.b.pkg.test,DNS:bank.test,IP:127.0.0.1,IP:127.0.0.2,IP:127." \
    "0.0.3"
#define INSPECTING "inspect.hosts = pkg.test, *.pkg.test\n"

/* Has `origin` speak TLS, with the certificate at `path`, which is made if it is missing. */
void origin_secure(struct origin *origin, const char *path);
/* Has a server that is not yet started find those names. */
void daemon_use_test_names(struct daemon *daemon);

/* Sends a CONNECT with `fields`, and returns the status. */
int wire_ask_for_tunnel(struct wire *wire, const char *host, uint16_t port, const char *fields);
/* Returns false unless a strict verifier that trusts only `trusted` takes the server for `host`. */
bool wire_verify_tls(struct wire *wire, const char *host, const char *trusted);
/* Both, through a server whose own authority is trusted. NULL if either fails. */
struct wire *wire_inspected(const struct daemon *daemon, const char *host, uint16_t port,
                            bool in_http2);
