/* TLS through OpenSSL, on memory buffers, so that the loop does all the I/O. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

#include "server/io/backend.h"
#include "server/io/outbox.h"

struct ssl_ctx_st;
struct ssl_st;

/* The functions that make a context return NULL on failure, and tls_last_error() then says why. A
 * NULL `ca_file` trusts the system's authorities. */
struct ssl_ctx_st *tls_client_context(const char *ca_file);
/* Takes the paths of two PEM files. */
struct ssl_ctx_st *tls_server_context(const char *certificate, const char *key);
/* Takes the PEM texts themselves. */
struct ssl_ctx_st *tls_server_context_of(const char *chain, const char *key);
const char *tls_last_error(void);

enum {
    TLS_KEY_SIZE = 32
};

/* A context for links without certificates, whose two ends prove themselves by a pre-shared key.
 * `key` has TLS_KEY_SIZE bytes, and must outlast the context. */
struct ssl_ctx_st *tls_shared_key_context(unsigned char *key);
void tls_free_context(void *context);

/* What a server's session offers its client. */
struct tls_service {
    /* Unless NULL, picks the certificate for the name that a client asks for. If it returns NULL,
     * the session keeps the context that it began with. */
    struct ssl_ctx_st *(*choose)(const void *context, const char *name);
    const void *context;
    /* A session is resumed only within its scope, under the same name and with the same
     * certificate. The scope must be the same after a reload. */
    uint64_t scope;
    /* The scope itself stands for one host and its issuer, so the name and the certificate are not
     * compared. This suits a certificate that each reload makes anew. */
    bool is_scope_of_one_host;
    bool offers_http2;
};

/* Starts a client's session. The server's certificate must be for `host`, a name or an address.
 * This is the only kind of session whose peer may renegotiate, and then not under HTTP/2. */
struct ssl_st *tls_connect(struct ssl_ctx_st *context, const char *host, bool offers_http2);

/* As tls_connect(), for a blocking socket that carries no HTTP. The caller uses OpenSSL on the
 * session directly. */
struct ssl_st *tls_on_socket(struct ssl_ctx_st *context, const char *host, int fd);

/* Starts a server's session. `service` must outlast the session. */
struct ssl_st *tls_accept(struct ssl_ctx_st *context, struct tls_service *service);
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

/* Keeps bytes from the peer for the next tls_decrypt(). */
void tls_add_input(struct ssl_st *session, const char *data, size_t size);
/* Takes bytes from the peer, and writes the `*length` bytes of plaintext that they complete to
 * `plain`. `data` is copied first, so it may lie in `plain`. */
enum tls_state tls_decrypt(struct ssl_st *session, const char *data, size_t size,
                           char plain[static TLS_PLAIN_SIZE], size_t *length);

/* Encrypts some of a finished outbox, and steps the outbox past those bytes. Does nothing during a
 * handshake. */
void tls_encrypt(struct ssl_st *session, struct outbox *plain);

/* Queues close_notify, which tells the peer that nothing more will be sent. */
void tls_end(struct ssl_st *session);

/* Returns a finished outbox of what is ready to go to the peer, or NULL. */
struct outbox *tls_take_output(struct ssl_st *session);

/* Returns true while no handshake is under way, and none has failed. */
bool tls_is_ready(const struct ssl_st *session);
/* Returns true from the start of a second or later handshake until that has succeeded. */
bool tls_is_renegotiating(const struct ssl_st *session);
/* Returns true if ALPN has chosen HTTP/2. */
bool tls_speaks_http2(const struct ssl_st *session);

enum tls_progress {
    TLS_BEGUN,
    TLS_SHOWED_CERTIFICATE,
    TLS_ESTABLISHED,
    TLS_RESUMED
};

/* How far a server's handshake has come. */
enum tls_progress tls_progress(const struct ssl_st *session);
/* Returns the reason for TLS_FAILED. Call it straight after tls_decrypt(). */
const char *tls_failure(const struct ssl_st *session, bool *about_certificate);
