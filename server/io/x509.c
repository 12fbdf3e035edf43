/* Builds and verifies the certificates of TLS inspection with OpenSSL. */
#include "server/io/x509.h"

#include <openssl/err.h>
#include <openssl/pem.h>
#include <openssl/rand.h>
#include <openssl/x509v3.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#include "server/io/address.h"
#include "server/io/memory.h"

enum {
    SERIAL_BITS = 127,
    COMMON_NAME_MAX = 64,
};

static BIO *reader_of(const char *text, size_t length)
{
    return must_have(BIO_new_mem_buf(text, length < INT_MAX ? (int)length : INT_MAX));
}

static char *text_of_writer(BIO *writer)
{
    char *data;
    BIO_write(writer, "", 1);
    BIO_get_mem_data(writer, &data);
    char *text = must_have(strdup(data));
    BIO_free(writer);
    return text;
}

STACK_OF(X509) * x509_read_all(const char *text, size_t length)
{
    BIO *reader = reader_of(text, length);
    STACK_OF(X509) *all = must_have(sk_X509_new_null());
    for (X509 *next; (next = PEM_read_bio_X509(reader, NULL, NULL, NULL));)
        sk_X509_push(all, next);
    BIO_free(reader);
    ERR_clear_error(); /* reaching the end of the text leaves an error */
    return all;
}

EVP_PKEY *x509_read_key(const char *text, size_t length)
{
    BIO *reader = reader_of(text, length);
    EVP_PKEY *key = PEM_read_bio_PrivateKey(reader, NULL, NULL, (char[]){""});
    BIO_free(reader);
    return key;
}

char *x509_write_all(STACK_OF(X509) * certificates, int from, int to)
{
    BIO *writer = must_have(BIO_new(BIO_s_mem()));
    for (int i = from; i < to; i++)
        PEM_write_bio_X509(writer, sk_X509_value(certificates, i));
    return text_of_writer(writer);
}

char *x509_write_key(const EVP_PKEY *key)
{
    BIO *writer = must_have(BIO_new(BIO_s_mem()));
    PEM_write_bio_PrivateKey(writer, key, NULL, NULL, 0, NULL, NULL);
    return text_of_writer(writer);
}

EVP_PKEY *x509_new_key(void)
{
    return must_have(EVP_PKEY_Q_keygen(NULL, NULL, "EC", "P-256"));
}

static bool set_time(ASN1_TIME *field, int64_t at)
{
    char text[32];
    strftime(text, sizeof text, "%Y%m%d%H%M%SZ", gmtime_r(&(time_t){at}, &(struct tm){0}));
    return ASN1_TIME_set_string_X509(field, text);
}

int64_t x509_ends_at(const X509 *certificate)
{
    struct tm parts = {0};
    return ASN1_TIME_to_tm(X509_get0_notAfter(certificate), &parts) ? timegm(&parts) : 0;
}

static bool add_to_name(X509 *certificate, int field, const char *value)
{
    const void *bytes = value;
    return X509_NAME_add_entry_by_NID(X509_get_subject_name(certificate), field, MBSTRING_UTF8,
                                      bytes, -1, -1, 0);
}

/* `value` is as in x509v3_config(5). */
static bool add_extension(X509 *certificate, X509 *issuer, int kind, const char *value)
{
    X509V3_CTX context = {0};
    X509V3_set_ctx(&context, issuer, certificate, NULL, NULL, 0);
    X509_EXTENSION *extension = X509V3_EXT_conf_nid(NULL, &context, kind, value);
    bool added = extension && X509_add_ext(certificate, extension, -1);
    X509_EXTENSION_free(extension);
    return added;
}

/* Sets the fields that authorities and servers have alike. */
static bool set_common_fields(X509 *certificate, const struct x509_params *params, X509 *issuer,
                              const char *name)
{
    BIGNUM *serial = must_have(BN_new());
    bool ok = BN_rand(serial, SERIAL_BITS, BN_RAND_TOP_ONE, BN_RAND_BOTTOM_ANY) &&
              BN_to_ASN1_INTEGER(serial, X509_get_serialNumber(certificate));
    BN_free(serial);
    return ok && X509_set_version(certificate, X509_VERSION_3) &&
           X509_set_pubkey(certificate, params->key) &&
           set_time(X509_getm_notBefore(certificate), params->begins_at) &&
           set_time(X509_getm_notAfter(certificate), params->ends_at) &&
           add_to_name(certificate, NID_organizationName, "cachectl") &&
           (strlen(name) > COMMON_NAME_MAX || add_to_name(certificate, NID_commonName, name)) &&
           X509_set_issuer_name(certificate, X509_get_subject_name(issuer)) &&
           add_extension(certificate, issuer, NID_subject_key_identifier, "hash") &&
           add_extension(certificate, issuer, NID_ext_key_usage, "serverAuth");
}

static X509 *sign_if(bool ok, X509 *certificate, EVP_PKEY *key)
{
    /* With no digest named, each kind of key gets its usual one. */
    if (ok && X509_sign(certificate, key, NULL) > 0)
        return certificate;
    X509_free(certificate);
    return NULL;
}

static bool is_address(const char *host)
{
    return address_parse(host, &(struct in6_addr){0});
}

/* Writes the authority's name constraints. A type of name that no constraint mentions would be
 * unrestricted, so both DNS names and addresses are always mentioned. */
static char *write_constraints(const struct x509_params *params)
{
    BIO *out = must_have(BIO_new(BIO_s_mem()));
    size_t addresses = 0;
    BIO_puts(out, "critical");
    for (const char *const *host = params->hosts; host < params->hosts + params->host_count;
         host++) {
        addresses += is_address(*host);
        if (is_address(*host))
            BIO_printf(out, ",permitted;IP:%s/%s", *host,
                       strchr(*host, ':') ? "ffff:ffff:ffff:ffff:ffff:ffff:ffff:ffff"
                                          : "255.255.255.255");
        else
            BIO_printf(out, ",permitted;DNS:%s", *host + strspn(*host, "*."));
    }
    if (addresses == params->host_count)
        BIO_puts(out, ",permitted;DNS:invalid");
    if (addresses == 0)
        BIO_puts(out, ",excluded;IP:0.0.0.0/0.0.0.0,excluded;IP:0:0:0:0:0:0:0:0/0:0:0:0:0:0:0:0");
    return text_of_writer(out);
}

X509 *x509_make_authority(const struct x509_params *params)
{
    X509 *certificate = must_have(X509_new());
    char *constraints = write_constraints(params);
    char machine[HOST_NAME_MAX + 1] = "";
    char name[COMMON_NAME_MAX + 1];
    /* The name gets a random suffix, since clients mix up two authorities of one name. */
    uint32_t mark = 0;
    void *mark_bytes = &mark;
    RAND_bytes(mark_bytes, sizeof mark);
    gethostname(machine, sizeof machine - 1);
    snprintf(name, sizeof name, "cachectl authority on %.30s %08x", machine, mark);
    bool ok =
        set_common_fields(certificate, params, certificate, name) &&
        add_extension(certificate, certificate, NID_basic_constraints,
                      "critical,CA:TRUE,pathlen:0") &&
        add_extension(certificate, certificate, NID_key_usage, "critical,keyCertSign,cRLSign") &&
        add_extension(certificate, certificate, NID_name_constraints, constraints);
    free(constraints);
    return sign_if(ok, certificate, params->key);
}

X509 *x509_make_server(const struct x509_params *params, X509 *issuer, EVP_PKEY *issuer_key)
{
    X509 *certificate = must_have(X509_new());
    const char *host = params->hosts[0];
    char names[320];
    snprintf(names, sizeof names, "%s:%s", is_address(host) ? "IP" : "DNS", host);
    /* An address is kept out of the common name, since some verifiers check a common name with dots
     * against the constraints on DNS names. */
    bool ok =
        set_common_fields(certificate, params, issuer, is_address(host) ? "an address" : host) &&
        add_extension(certificate, issuer, NID_basic_constraints, "critical,CA:FALSE") &&
        add_extension(certificate, issuer, NID_key_usage, "critical,digitalSignature") &&
        add_extension(certificate, issuer, NID_authority_key_identifier, "keyid,issuer") &&
        add_extension(certificate, issuer, NID_subject_alt_name, names);
    return sign_if(ok, certificate, issuer_key);
}

int x509_check_server(X509 *certificate, STACK_OF(X509) * chain, bool is_strict)
{
    X509_STORE *trusted = must_have(X509_STORE_new());
    X509_STORE_CTX *check = must_have(X509_STORE_CTX_new());
    X509_STORE_add_cert(trusted, sk_X509_value(chain, sk_X509_num(chain) - 1));
    X509_STORE_set_flags(trusted,
                         X509_V_FLAG_PARTIAL_CHAIN |
                             (is_strict ? X509_V_FLAG_X509_STRICT : X509_V_FLAG_NO_CHECK_TIME));
    X509_VERIFY_PARAM_set_auth_level(X509_STORE_get0_param(trusted), is_strict ? 2 : 0);
    X509_STORE_set_purpose(trusted, X509_PURPOSE_SSL_SERVER);
    bool passes =
        X509_STORE_CTX_init(check, trusted, certificate, chain) && X509_verify_cert(check) == 1;
    int verdict = passes ? X509_V_OK : X509_STORE_CTX_get_error(check);
    X509_STORE_CTX_free(check);
    X509_STORE_free(trusted);
    return passes || verdict != X509_V_OK ? verdict : X509_V_ERR_UNSPECIFIED;
}
