/* OpenSSL contexts and sessions. A session reads from a memory BIO and writes to an outbox. */
#include "server/io/tls.h"

#include <openssl/err.h>
#include <openssl/ssl.h>
#include <openssl/x509v3.h>

#include "server/io/memory.h"
#include "server/io/tls_tickets.h"
#include "server/io/x509.h"

enum {
    ENCRYPT_MAX = 8 * TLS_RECORD_MAX,
};

/* Lists of protocols for ALPN, each name after its length. */
static const unsigned char http_1[] = "\x08http/1.1\x08http/1.0";
static const unsigned char http_2_and_1[] = "\x02h2\x08http/1.1";

const char *tls_last_error(void)
{
    unsigned long code = ERR_peek_error();
    const char *reason =
        ERR_SYSTEM_ERROR(code) ? strerror(ERR_GET_REASON(code)) : ERR_reason_error_string(code);
    ERR_clear_error();
    return reason ? reason : "it is not in PEM form";
}

static SSL_CTX *new_context(const SSL_METHOD *method)
{
    SSL_CTX *context = must_have(SSL_CTX_new(method));
    SSL_CTX_set_min_proto_version(context, TLS1_2_VERSION);
    SSL_CTX_set_options(context, SSL_OP_NO_RENEGOTIATION);
    SSL_CTX_set_mode(context, SSL_MODE_RELEASE_BUFFERS | SSL_MODE_NO_AUTO_CHAIN);
    SSL_CTX_set_session_cache_mode(context, SSL_SESS_CACHE_OFF); /* tickets work across workers */
    return context;
}

static SSL_CTX *keep_if(bool ok, SSL_CTX *context)
{
    if (!ok)
        SSL_CTX_free(context);
    return ok ? context : NULL;
}

SSL_CTX *tls_client_context(const char *ca_file)
{
    SSL_CTX *context = new_context(TLS_client_method());
    /* An operator who names an intermediate authority means to trust it. */
    X509_VERIFY_PARAM_set_flags(SSL_CTX_get0_param(context), X509_V_FLAG_PARTIAL_CHAIN);
    SSL_CTX_set_alpn_protos(context, http_1, http_1[0] + 1U);
    return keep_if(ca_file ? SSL_CTX_load_verify_file(context, ca_file)
                           : SSL_CTX_set_default_verify_paths(context),
                   context);
}

static unsigned give_key(SSL *session, const char *identity, unsigned char *key, unsigned room)
{
    if (room < TLS_KEY_SIZE)
        return 0;
    memcpy(key, SSL_CTX_get_app_data(SSL_get_SSL_CTX(session)), TLS_KEY_SIZE);
    return TLS_KEY_SIZE;
}

static unsigned offer_key(SSL *session, const char *hint, char *identity, unsigned identity_room,
                          unsigned char *key, unsigned room)
{
    snprintf(identity, identity_room, "cachectl");
    return give_key(session, identity, key, room);
}

SSL_CTX *tls_shared_key_context(unsigned char *key)
{
    SSL_CTX *context = new_context(TLS_method());
    SSL_CTX_set_min_proto_version(context, TLS1_3_VERSION);
    /* OpenSSL ties a key from these callbacks to SHA-256. */
    SSL_CTX_set_ciphersuites(context, "TLS_AES_128_GCM_SHA256");
    SSL_CTX_set_num_tickets(context, 0);
    SSL_CTX_set_app_data(context, key);
    SSL_CTX_set_psk_client_callback(context, offer_key);
    SSL_CTX_set_psk_server_callback(context, give_key);
    return context;
}

/* Copies the host name of a hello's server_name extension (RFC 6066 section 3), or "". OpenSSL
 * refuses a malformed extension later. */
static void read_server_name(SSL *session, char name[static TLSEXT_MAXLEN_host_name + 1])
{
    enum {
        BEFORE_NAME = 5 /* the list's length, the name's type and the name's length */
    };
    const unsigned char *extension;
    size_t length;
    *name = '\0';
    if (!SSL_client_hello_get0_ext(session, TLSEXT_TYPE_server_name, &extension, &length) ||
        length <= BEFORE_NAME || length - BEFORE_NAME > TLSEXT_MAXLEN_host_name)
        return;
    memcpy(name, extension + BEFORE_NAME, length - BEFORE_NAME);
    name[length - BEFORE_NAME] = '\0';
}

/* OpenSSL stores a session's ID context in its ticket, and makes a full handshake if a ticket has
 * another one. */
static bool limit_resumption(SSL *session, const struct tls_service *service, const char *name)
{
    static EVP_MD *sha256;
    struct {
        uint64_t scope;
        unsigned char certificate[EVP_MAX_MD_SIZE];
        char name[TLSEXT_MAXLEN_host_name + 1];
    } identity = {.scope = service->scope};
    unsigned char digest[SSL_MAX_SID_CTX_LENGTH];
    if (!sha256)
        sha256 = must_have(EVP_MD_fetch(NULL, "SHA256", NULL));
    if (!service->is_scope_of_one_host) {
        snprintf(identity.name, sizeof identity.name, "%s", name);
        /* SHA-1 only tells the operator's own certificates apart, and OpenSSL has it cached. */
        if (!X509_digest(SSL_get_certificate(session), EVP_sha1(), identity.certificate, NULL))
            return false;
    }
    return EVP_Digest(&identity, sizeof identity, digest, NULL, sha256, NULL) &&
           SSL_set_session_id_context(session, digest, sizeof digest);
}

/* Chooses the certificate. The callback for the server's name would be too late, since OpenSSL has
 * accepted a ticket by then. */
static int on_hello(SSL *session, int *alert, void *unused)
{
    const struct tls_service *service = SSL_get_app_data(session);
    char name[TLSEXT_MAXLEN_host_name + 1];
    read_server_name(session, name);
    SSL_CTX *chosen = *name && service->choose ? service->choose(service->context, name) : NULL;
    if (chosen)
        SSL_set_SSL_CTX(session, chosen);
    *alert = SSL_AD_INTERNAL_ERROR;
    return limit_resumption(session, service, name) ? SSL_CLIENT_HELLO_SUCCESS
                                                    : SSL_CLIENT_HELLO_ERROR;
}

static int acknowledge_server_name(SSL *session, int *alert, void *unused)
{
    return SSL_TLSEXT_ERR_OK;
}

/* RFC 9113 section 9.2.2 bars the older ciphers of TLS 1.2. */
static bool may_speak_http2(const SSL *session)
{
    const SSL_CIPHER *cipher = SSL_get_pending_cipher(session);
    const struct tls_service *service = SSL_get_app_data(session);
    return service->offers_http2 &&
           (!cipher || (SSL_CIPHER_is_aead(cipher) && SSL_CIPHER_get_kx_nid(cipher) != NID_kx_rsa));
}

static int on_protocols(SSL *session, const unsigned char **chosen, unsigned char *length,
                        const unsigned char *offered, unsigned offered_length, void *unused)
{
    unsigned char *match;
    bool is_http2 = may_speak_http2(session) &&
                    SSL_select_next_proto(&match, length, http_2_and_1, http_2_and_1[0] + 1U,
                                          offered, offered_length) == OPENSSL_NPN_NEGOTIATED;
    if (!is_http2 && SSL_select_next_proto(&match, length, http_1, sizeof http_1 - 1, offered,
                                           offered_length) != OPENSSL_NPN_NEGOTIATED)
        return SSL_TLSEXT_ERR_NOACK;
    *chosen = match;
    return SSL_TLSEXT_ERR_OK;
}

/* Prefers AES-128, since most clients would choose AES-256, which costs more. The system's list of
 * ciphers is only reordered. A client that puts ChaCha20 first, for want of AES instructions, still
 * gets ChaCha20. */
static void prefer_cheapest_cipher(SSL_CTX *context)
{
    const STACK_OF(SSL_CIPHER) *ciphers = SSL_CTX_get_ciphers(context);
    char first[32] = "", rest[256] = "", all[sizeof first + sizeof rest];
    for (int i = 0; i < sk_SSL_CIPHER_num(ciphers); i++) {
        const SSL_CIPHER *cipher = sk_SSL_CIPHER_value(ciphers, i);
        size_t used = strlen(rest);
        if (SSL_CIPHER_get_id(cipher) == TLS1_3_CK_AES_128_GCM_SHA256)
            snprintf(first, sizeof first, "%s", SSL_CIPHER_get_name(cipher));
        else if (SSL_CIPHER_get_kx_nid(cipher) == NID_kx_any) /* a cipher of TLS 1.3 */
            snprintf(rest + used, sizeof rest - used, ":%s", SSL_CIPHER_get_name(cipher));
    }
    snprintf(all, sizeof all, "%s%s", first, rest);
    if (*first && SSL_CTX_set_ciphersuites(context, all))
        SSL_CTX_set_options(context, SSL_OP_CIPHER_SERVER_PREFERENCE | SSL_OP_PRIORITIZE_CHACHA);
}

static SSL_CTX *new_server_context(void)
{
    /* Without a password, an encrypted key would have OpenSSL ask at the terminal. */
    static char no_password[] = "";
    SSL_CTX *context = new_context(TLS_server_method());
    SSL_CTX_set_default_passwd_cb_userdata(context, no_password);
    SSL_CTX_set_client_hello_cb(context, on_hello, NULL);
    SSL_CTX_set_tlsext_servername_callback(context, acknowledge_server_name);
    SSL_CTX_set_alpn_select_cb(context, on_protocols, NULL);
    tls_tickets_enable(context);
    prefer_cheapest_cipher(context);
    return context;
}

SSL_CTX *tls_server_context(const char *certificate, const char *key)
{
    SSL_CTX *context = new_server_context();
    return keep_if(SSL_CTX_use_certificate_chain_file(context, certificate) == 1 &&
                       SSL_CTX_use_PrivateKey_file(context, key, SSL_FILETYPE_PEM) == 1 &&
                       SSL_CTX_check_private_key(context) == 1,
                   context);
}

SSL_CTX *tls_server_context_of(const char *chain, const char *key)
{
    SSL_CTX *context = new_server_context();
    STACK_OF(X509) *rest = x509_read_all(chain, strlen(chain));
    X509 *own = sk_X509_shift(rest);
    EVP_PKEY *private_key = x509_read_key(key, strlen(key));
    bool ok =
        own && private_key && SSL_CTX_use_cert_and_key(context, own, private_key, rest, true) == 1;
    X509_free(own);
    EVP_PKEY_free(private_key);
    sk_X509_pop_free(rest, X509_free);
    return keep_if(ok, context);
}

void tls_free_context(void *context)
{
    SSL_CTX_free(context);
}

static struct outbox *outbox_of(BIO *sink)
{
    if (!BIO_get_data(sink))
        BIO_set_data(sink, outbox_new());
    return BIO_get_data(sink);
}

static int write_to_outbox(BIO *sink, const char *data, size_t length, size_t *written)
{
    outbox_copy(outbox_of(sink), data, length);
    *written = length;
    return true;
}

static long control_sink(BIO *sink, int command, long number, void *pointer)
{
    return command == BIO_CTRL_FLUSH;
}

static int free_sink(BIO *sink)
{
    outbox_free(BIO_get_data(sink));
    return true;
}

/* A BIO that writes records straight into an outbox. A memory BIO would copy them twice more, and
 * never shrink. */
static BIO *new_sink(void)
{
    static BIO_METHOD *method;
    if (!method) {
        method = must_have(BIO_meth_new(BIO_TYPE_SOURCE_SINK, "outbox"));
        BIO_meth_set_write_ex(method, write_to_outbox);
        BIO_meth_set_ctrl(method, control_sink);
        BIO_meth_set_destroy(method, free_sink);
    }
    return must_have(BIO_new(method));
}

static SSL *new_session(SSL_CTX *context)
{
    SSL *session = must_have(SSL_new(context));
    SSL_set_bio(session, must_have(BIO_new(BIO_s_mem())), new_sink());
    return session;
}

static void expect_host(SSL *session, const char *host)
{
    /* A context with a shared key trusts no authority, so with it every certificate fails. */
    SSL_set_verify(session, SSL_VERIFY_PEER, NULL);
    if (!X509_VERIFY_PARAM_set1_ip_asc(SSL_get0_param(session), host)) {
        char *name =
            must_have(strndup(host, strlen(host) - (host[strlen(host) - 1] == '.' && host[1])));
        SSL_set_hostflags(session, X509_CHECK_FLAG_NO_PARTIAL_WILDCARDS);
        if (!SSL_set_tlsext_host_name(session, name) || !SSL_set1_host(session, name))
            must_have(NULL);
        free(name);
    }
}

/* A server may ask for a new handshake of TLS 1.2, as it does if only some of its paths take a
 * client certificate. HTTP/2 forbids that (RFC 9113 section 9.2.1). OpenSSL verifies the new
 * handshake as it did the first, and ties the two together (RFC 5746). */
static void allow_renegotiation(const SSL *session, int event, int unused)
{
    if (event == SSL_CB_HANDSHAKE_DONE && !tls_speaks_http2(session))
        SSL_clear_options((SSL *)session, SSL_OP_NO_RENEGOTIATION);
}

SSL *tls_connect(SSL_CTX *context, const char *host, bool offers_http2)
{
    SSL *session = new_session(context);
    SSL_set_info_callback(session, allow_renegotiation);
    if (offers_http2)
        SSL_set_alpn_protos(session, http_2_and_1, sizeof http_2_and_1 - 1);
    expect_host(session, host);
    SSL_connect(session);
    return session;
}

SSL *tls_on_socket(SSL_CTX *context, const char *host, int fd)
{
    SSL *session = must_have(SSL_new(context));
    expect_host(session, host);
    SSL_set_alpn_protos(session, NULL, 0);
    SSL_set_fd(session, fd);
    SSL_set_connect_state(session);
    return session;
}

SSL *tls_accept(SSL_CTX *context, struct tls_service *service)
{
    SSL *session = new_session(context);
    SSL_set_app_data(session, service);
    SSL_set_accept_state(session);
    return session;
}

void tls_free(SSL *session)
{
    SSL_free(session);
}

void tls_add_input(SSL *session, const char *data, size_t size)
{
    BIO_write_ex(SSL_get_rbio(session), data, size, &(size_t){0});
}

enum tls_state tls_decrypt(SSL *session, const char *data, size_t size,
                           char plain[static TLS_PLAIN_SIZE], size_t *length)
{
    size_t step;
    ERR_clear_error();
    tls_add_input(session, data, size);
    for (*length = 0; SSL_read_ex(session, plain + *length, TLS_PLAIN_SIZE - *length, &step);
         *length += step)
        continue;
    int error = SSL_get_error(session, 0);
    return error == SSL_ERROR_WANT_READ     ? TLS_OPEN
           : error == SSL_ERROR_ZERO_RETURN ? TLS_ENDED
                                            : TLS_FAILED;
}

void tls_encrypt(SSL *session, struct outbox *plain)
{
    static char record[TLS_RECORD_MAX];
    /* Several records get their room at once, with some to spare for their headers and tags. */
    size_t total = plain->length < ENCRYPT_MAX ? plain->length : ENCRYPT_MAX;
    if (total > TLS_RECORD_MAX && SSL_is_init_finished(session))
        outbox_reserve(outbox_of(SSL_get_wbio(session)), total + total / 256);
    for (size_t done = 0; plain->length > 0 && done < ENCRYPT_MAX && SSL_is_init_finished(session);
         done += TLS_RECORD_MAX) {
        size_t length = plain->length < TLS_RECORD_MAX ? plain->length : TLS_RECORD_MAX;
        SSL_write_ex(session, outbox_take(plain, length, record), length, &(size_t){0});
    }
}

void tls_end(SSL *session)
{
    if (SSL_is_init_finished(session) && !(SSL_get_shutdown(session) & SSL_SENT_SHUTDOWN))
        SSL_shutdown(session);
}

struct outbox *tls_take_output(SSL *session)
{
    BIO *sink = SSL_get_wbio(session);
    struct outbox *outbox = BIO_get_data(sink);
    BIO_set_data(sink, NULL);
    if (outbox)
        outbox_finish(outbox);
    return outbox;
}

bool tls_is_ready(const SSL *session)
{
    return SSL_is_init_finished(session);
}

bool tls_is_renegotiating(const SSL *session)
{
    return SSL_renegotiate_pending(session);
}

bool tls_speaks_http2(const SSL *session)
{
    const unsigned char *name;
    unsigned length;
    SSL_get0_alpn_selected(session, &name, &length);
    return length == strlen("h2") && memcmp(name, "h2", length) == 0;
}

enum tls_progress tls_progress(const SSL *session)
{
    char finished[EVP_MAX_MD_SIZE];
    if (SSL_session_reused(session))
        return TLS_RESUMED;
    if (SSL_get_peer_finished(session, finished, sizeof finished) > 0)
        return TLS_ESTABLISHED;
    return SSL_get_pending_cipher(session) ? TLS_SHOWED_CERTIFICATE : TLS_BEGUN;
}

const char *tls_failure(const SSL *session, bool *about_certificate)
{
    long verdict = SSL_get_verify_result(session);
    *about_certificate = verdict != X509_V_OK;
    return *about_certificate ? X509_verify_cert_error_string(verdict) : tls_last_error();
}
