#include "tests/support/inspecting.h"

#include <openssl/ssl.h>
#include <openssl/x509v3.h>
#include <unistd.h>

#include "tests/support/certificates.h"
#include "tests/support/text.h"

void origin_secure(struct origin *origin, const char *path)
{
    if (access(path, F_OK) < 0)
        make_certificate(path, ORIGIN_NAMES);
    origin_use_tls(origin, server_context_from(path));
}

void daemon_use_test_names(struct daemon *daemon)
{
    write_text_file(daemon_path(daemon, "hosts"),
                    "127.0.0.1 pkg.test a.pkg.test a.b.pkg.test bank.test\n");
    daemon->launcher = text("env CARES_HOSTS=%s", daemon_path(daemon, "hosts"));
}

int wire_ask_for_tunnel(struct wire *wire, const char *host, uint16_t port, const char *fields)
{
    wire_send(wire, text("CONNECT %s:%u HTTP/1.1\r\n%s\r\n", host, port, fields));
    return wire_read_head(wire).status;
}

static bool shake_hands(struct wire *wire, const char *host, const char *trusted, bool in_http2)
{
    static const unsigned char http2[] = {2, 'h', '2'};
    SSL_CTX *context = SSL_CTX_new(TLS_client_method());
    SSL_CTX_set_alpn_protos(context, http2, in_http2 ? sizeof http2 : 0);
    SSL_CTX_set_verify(context, SSL_VERIFY_PEER, NULL);
    require(SSL_CTX_load_verify_file(context, trusted), trusted);
    wire->tls = SSL_new(context);
    SSL_CTX_free(context);
    X509_VERIFY_PARAM_set_flags(SSL_get0_param(wire->tls), X509_V_FLAG_X509_STRICT);
    SSL_set_tlsext_host_name(wire->tls, text("%s", host));
    return SSL_set1_host(wire->tls, host) && SSL_set_fd(wire->tls, wire->fd) &&
           SSL_connect(wire->tls) == 1;
}

bool wire_verify_tls(struct wire *wire, const char *host, const char *trusted)
{
    return shake_hands(wire, host, trusted, false);
}

struct wire *wire_inspected(const struct daemon *daemon, const char *host, uint16_t port,
                            bool in_http2)
{
    struct wire *wire = wire_connect(daemon->forward_port);
    if (wire && wire_ask_for_tunnel(wire, host, port, "") == 200 &&
        shake_hands(wire, host, daemon_path(daemon, "authority.pem"), in_http2))
        return wire;
    wire_close(wire);
    return NULL;
}
