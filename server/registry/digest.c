#include "server/registry/digest.h"

#include <openssl/evp.h>

#include "server/io/memory.h"

static enum algorithm algorithm_of(size_t length)
{
    return length == 20   ? ALGORITHM_SHA1
           : length == 32 ? ALGORITHM_SHA256
           : length == 64 ? ALGORITHM_SHA512
                          : ALGORITHM_NONE;
}

struct digest digest_from_hex(struct span hex)
{
    return digest_from_first_bytes(algorithm_of(hex.length / 2), hex);
}

struct digest digest_from_first_bytes(enum algorithm algorithm, struct span hex)
{
    struct digest digest = {algorithm, hex.length / 2};
    if (!algorithm || hex.length % 2 || digest.length == 0 || digest.length > sizeof digest.bytes)
        return (struct digest){0};
    for (size_t i = 0; i < digest.length; i++) {
        int high = hex_digit_value(hex.data[2 * i]);
        int low = hex_digit_value(hex.data[2 * i + 1]);
        if (high < 0 || low < 0)
            return (struct digest){0};
        digest.bytes[i] = (unsigned char)(high << 4 | low);
    }
    return digest;
}

struct digest digest_from_integrity(struct span text)
{
    enum {
        ENCODED_LENGTH = 88
    };
    struct digest digest = {ALGORITHM_SHA512, sizeof digest.bytes};
    unsigned char decoded[ENCODED_LENGTH];
    struct span first = span_cut(&text, ' ');
    bool is_one = span_skip(&first, SPAN("sha512-")) && first.length == ENCODED_LENGTH;
    const void *encoded = first.data;
    if (!is_one || EVP_DecodeBlock(decoded, encoded, ENCODED_LENGTH) < (int)digest.length)
        return (struct digest){0};
    memcpy(digest.bytes, decoded, digest.length);
    return digest;
}

void digest_write_hex(struct buffer *out, const struct digest *digest)
{
    for (size_t i = 0; i < 2 * digest->length; i++)
        buffer_add_char(out, "0123456789abcdef"[digest->bytes[i / 2] >> (i % 2 ? 0 : 4) & 15]);
}

bool digests_agree(const struct digest *a, const struct digest *b)
{
    return a->algorithm && a->algorithm == b->algorithm &&
           memcmp(a->bytes, b->bytes, a->length < b->length ? a->length : b->length) == 0;
}

EVP_MD_CTX *hash_begin(enum algorithm algorithm)
{
    EVP_MD_CTX *hash = must_have(EVP_MD_CTX_new());
    const EVP_MD *kind = algorithm == ALGORITHM_SHA1     ? EVP_sha1()
                         : algorithm == ALGORITHM_SHA512 ? EVP_sha512()
                                                         : EVP_sha256();
    return must_have(EVP_DigestInit_ex(hash, kind, NULL) ? hash : NULL);
}

void hash_add(EVP_MD_CTX *hash, struct span data)
{
    EVP_DigestUpdate(hash, data.data, data.length);
}

struct digest hash_end(EVP_MD_CTX *hash)
{
    struct digest digest = {0};
    unsigned length = 0;
    EVP_DigestFinal_ex(hash, digest.bytes, &length);
    EVP_MD_CTX_free(hash);
    digest.algorithm = algorithm_of(digest.length = length);
    return digest;
}
