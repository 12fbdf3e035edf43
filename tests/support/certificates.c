#include "tests/support/certificates.h"

#include <openssl/ssl.h>

#include "tests/support/process.h"
#include "tests/support/text.h"

void make_certificate(const char *path, const char *name)
{
    struct outcome_of_run run =
        shell("openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -subj "
              "/CN=test "
              "-addext subjectAltName=%1$s -keyout %2$s.key -out %2$s && cat %2$s.key >>%2$s",
              name, path);
    require(run.status == 0, run.err);
}

SSL_CTX *server_context_from(const char *path)
{
    SSL_CTX *context = SSL_CTX_new(TLS_server_method());
    require(SSL_CTX_use_certificate_chain_file(context, path) &&
                SSL_CTX_use_PrivateKey_file(context, path, SSL_FILETYPE_PEM),
            path);
    return context;
}

bool wire_start_tls(struct wire *wire, const char *name, const char *trusted)
{
    SSL_CTX *context = SSL_CTX_new(TLS_client_method());
    SSL_CTX_set_verify(context, SSL_VERIFY_PEER, NULL);
    require(SSL_CTX_load_verify_file(context, trusted), trusted);
    wire->tls = SSL_new(context);
    SSL_CTX_free(context);
    SSL_set_tlsext_host_name(wire->tls, text("%s", name));
    return SSL_set_fd(wire->tls, wire->fd) && SSL_connect(wire->tls) == 1;
}
