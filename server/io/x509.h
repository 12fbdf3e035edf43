/* Making, reading and checking certificates (RFC 5280). Times are in seconds since 1970. */
#pragma once

#include <openssl/x509.h>
#include <stdbool.h>

/* Returns the certificates in a PEM text, which may be none. */
STACK_OF(X509) * x509_read_all(const char *text, size_t length);
/* Returns NULL if the text has no key, or the key needs a password. */
EVP_PKEY *x509_read_key(const char *text, size_t length);
/* These two return PEM text that the caller frees. The first writes the certificates at indexes
 * from `from` up to, but not including, `to`. */
char *x509_write_all(STACK_OF(X509) * certificates, int from, int to);
char *x509_write_key(const EVP_PKEY *key);

EVP_PKEY *x509_new_key(void);

/* What a new certificate is for. Each host is a name, perhaps after "*.", or an address without
 * brackets. */
struct x509_params {
    EVP_PKEY *key;
    const char *const *hosts;
    size_t host_count;
    int64_t begins_at, ends_at;
};

/* Makes an authority that can sign only servers' certificates, and only for the given hosts and
 * their subdomains. Returns NULL on failure. */
X509 *x509_make_authority(const struct x509_params *params);
/* Makes a server's certificate for the first of the hosts. Returns NULL on failure. */
X509 *x509_make_server(const struct x509_params *params, X509 *issuer, EVP_PKEY *issuer_key);

/* Verifies `certificate` as a client would that trusts the last of `chain`, and returns an X509_V_
 * code. Unless `is_strict`, ignores dates, weak keys and missing extensions. */
int x509_check_server(X509 *certificate, STACK_OF(X509) * chain, bool is_strict);
int64_t x509_ends_at(const X509 *certificate);
