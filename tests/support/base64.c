#include "tests/support/base64.h"

#include <openssl/evp.h>
#include <string.h>

#include "tests/support/text.h"

static const char *encode(const void *data, size_t length)
{
    void *encoded = text_keep(calloc(length / 3 * 4 + 5, 1));
    EVP_EncodeBlock(encoded, data, (int)length);
    return encoded;
}

const char *base64_text(const char *string)
{
    return encode(string, strlen(string));
}

const char *base64_digest(const char *algorithm, const char *body)
{
    unsigned char digest[EVP_MAX_MD_SIZE];
    size_t length;
    require(EVP_Q_digest(NULL, algorithm, NULL, body, strlen(body), digest, &length), algorithm);
    return encode(digest, length);
}
