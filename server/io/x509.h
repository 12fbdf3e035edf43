/* Making, reading and checking certificates (RFC 5280). Times are in seconds since 1970. */
#pragma once

#include <openssl/x509.h>
#include <stdbool.h>

/* Those in a text in PEM form, which may be none. */
STACK_OF(X509) * x509_read_all(const char *text, size_t length);
/* NULL if there is none, or it needs a password. */
EVP_PKEY *x509_read_key(const char *text, size_t length);
/* These two return PEM, to free. The first writes the certificates from `from` up to `to`. */
char *x509_write_all(STACK_OF(X509) * certificates, int from, int to);
char *x509_write_key(const EVP_PKEY *key);

EVP_PKEY *x509_new_key(void);

/* Each host is a name, perhaps after "*.", or an address without brackets. */
struct x509_order {
    EVP_PKEY *key;
    const char *const *hosts;
    size_t host_count;
    int64_t begins_at, ends_at;
};

/* An authority that can vouch only for servers, and only for those hosts and what is beneath them.
 * NULL on failure, as for the next. */
X509 *x509_make_authority(const struct x509_order *params);
/* A server's, for the order's first host. */
X509 *x509_make_server(const struct x509_order *params, X509 *issuer, EVP_PKEY *issuer_key);

/* Would a client that trusts the last of `chain` take it? Returns an X509_V_ code. Unless it
 * `is_strict`, the client minds no dates, weak keys or missing extensions. */
int x509_check_server(X509 *certificate, STACK_OF(X509) * chain, bool is_strict);
int64_t x509_ends_at(const X509 *certificate);
