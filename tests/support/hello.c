#include "tests/support/hello.h"

#include <openssl/ssl.h>

#include "tests/support/text.h"

enum {
    RECORD_HEAD = 5
};

static struct span in_records(struct span message, size_t fragment)
{
    unsigned char *out = text_keep(malloc((RECORD_HEAD + 1) * message.length));
    size_t length = 0;
    for (struct span piece; (piece = span_at_most(message, fragment)).length > 0;
         message = span_after(message, piece.length)) {
        const unsigned char head[RECORD_HEAD] = {22, 3, 1, (uint8_t)(piece.length >> 8),
                                                 (uint8_t)piece.length};
        memcpy(mempcpy(out + length, head, sizeof head), piece.data, piece.length);
        length += RECORD_HEAD + piece.length;
    }
    const void *bytes = out;
    return (struct span){bytes, length};
}

struct span make_hello(const char *name, const char *protocols, size_t fragment)
{
    SSL_CTX *context = SSL_CTX_new(TLS_client_method());
    SSL *session = SSL_new(context);
    const void *offered = protocols;
    char *data;
    SSL_set_bio(session, BIO_new(BIO_s_mem()), BIO_new(BIO_s_mem()));
    if (name)
        SSL_set_tlsext_host_name(session, text("%s", name));
    if (protocols)
        SSL_set_alpn_protos(session, offered, (unsigned)strlen(protocols));
    SSL_connect(session);
    long length = BIO_get_mem_data(SSL_get_wbio(session), &data);
    require(length > RECORD_HEAD, "a hello");
    struct span hello =
        in_records(span_after((struct span){data, (size_t)length}, RECORD_HEAD), fragment);
    SSL_free(session);
    SSL_CTX_free(context);
    return hello;
}
