/* TLS through OpenSSL, on memory buffers, so that the loop does all the I/O. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

#include "server/io/backend.h"
#include "server/io/outbox.h"

struct ssl_ctx_st;
struct ssl_st;

/* These return NULL on failure, and tls_last_error() says why. A NULL `ca_file` trusts the
 * system's. */
struct ssl_ctx_st *tls_client_context(const char *ca_file);
struct ssl_ctx_st *tls_server_context(const char *certificate, const char *key);
/* The same from texts in PEM form. */
struct ssl_ctx_st *tls_server_context_of(const char *chain, const char *key);
const char *tls_last_error(void);

/* For links whose two ends prove themselves by one key of TLS_KEY_SIZE bytes, which must outlast
 * the context, and have no certificates. */
enum {
    TLS_KEY_SIZE = 32
};
struct ssl_ctx_st *tls_shared_key_context(unsigned char *key);
void tls_free_context(void *context);

/* Picks the certificate for the name that a client asks for; NULL keeps the first. */
struct tls_chooser {
    struct ssl_ctx_st *(*choose)(const void *context, const char *name);
    const void *context;
};

/* The server's certificate must be for `host`, a name or an address. */
struct ssl_st *tls_connect(struct ssl_ctx_st *context, const char *host, bool offers_http2);

/* The same for a blocking socket that speaks no HTTP. The caller uses OpenSSL on it directly. */
struct ssl_st *tls_on_socket(struct ssl_ctx_st *context, const char *host, int fd);

/* `chooser`, unless NULL, must outlast the session. */
struct ssl_st *tls_accept(struct ssl_ctx_st *context, struct tls_chooser *chooser,
                          bool offers_http2);
void tls_free(struct ssl_st *session);

enum tls_state {
    TLS_OPEN,
    TLS_ENDED,
    TLS_FAILED
};

enum {
    TLS_RECORD_MAX = 16 * 1024,
    /* Room for all the records that one receive can complete, so none is left in the session. */
    TLS_PLAIN_SIZE = BULK_BUFFER + 2 * TLS_RECORD_MAX,
};

/* Keeps bytes from the peer for the next call of the following. */
void tls_add_input(struct ssl_st *session, const char *data, size_t size);
/* Takes bytes from the peer, and writes the `*length` bytes of plaintext that they complete to
 * `plain`. `data` is copied first, so it may lie in `plain`. */
enum tls_state tls_decrypt(struct ssl_st *session, const char *data, size_t size,
                           char plain[static TLS_PLAIN_SIZE], size_t *length);

/* Encrypts some of a finished outbox, once the handshake is over, and steps it on. */
void tls_encrypt(struct ssl_st *session, struct outbox *plain);

/* Says that nothing more will be sent. */
void tls_end(struct ssl_st *session);

/* Returns a finished outbox of what is ready to go to the peer, or NULL. */
struct outbox *tls_take_output(struct ssl_st *session);

/* Once its handshake is over, the second says what that has chosen. */
bool tls_is_ready(const struct ssl_st *session);
bool tls_speaks_http2(const struct ssl_st *session);

enum tls_progress {
    TLS_BEGUN,
    TLS_SHOWED_CERTIFICATE,
    TLS_ESTABLISHED,
    TLS_RESUMED
};

/* How far a server's handshake has come. */
enum tls_progress tls_progress(const struct ssl_st *session);
/* After TLS_FAILED. */
const char *tls_failure(const struct ssl_st *session, bool *about_certificate);
