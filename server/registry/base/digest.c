/* Parses, writes and computes digests, through OpenSSL. */
#include "server/registry/base/digest.h"

#include <limits.h>
#include <openssl/err.h>
#include <openssl/evp.h>

#include "server/io/memory.h"
#include "shm/base/assertion.h"

static const struct {
    const char *name;
    size_t length;
} algorithms[ALGORITHMS] = {
    [ALGORITHM_SHA1] = {.name = "sha1", .length = 20},
    [ALGORITHM_SHA256] = {.name = "sha256", .length = 32},
    [ALGORITHM_SHA512] = {.name = "sha512", .length = 64},
    [ALGORITHM_MD5] = {.name = "md5", .length = 16},
};

/* Returns NULL if OpenSSL lacks the algorithm, as it lacks MD5 in FIPS mode. */
static const EVP_MD *implementation_of(enum algorithm algorithm)
{
    static EVP_MD *fetched[ALGORITHMS];
    static bool was_tried[ALGORITHMS];
    ASSERT(algorithm > ALGORITHM_NONE && algorithm < ALGORITHMS);
    if (!was_tried[algorithm]) {
        ERR_set_mark();
        fetched[algorithm] = EVP_MD_fetch(NULL, algorithms[algorithm].name, NULL);
        ERR_pop_to_mark();
    }
    was_tried[algorithm] = true;
    return fetched[algorithm];
}

static enum algorithm algorithm_of(size_t length)
{
    for (enum algorithm each = ALGORITHM_SHA1; each < ALGORITHMS; each++)
        if (algorithms[each].length == length && implementation_of(each))
            return each;
    return ALGORITHM_NONE;
}

struct digest digest_from_hex(struct span hex)
{
    return digest_from_first_bytes(algorithm_of(hex.length / 2), hex);
}

struct digest digest_from_first_bytes(enum algorithm algorithm, struct span hex)
{
    /* A digest's digits are random, so a table is several times faster than comparisons. */
    static const unsigned char values_plus_one[UCHAR_MAX + 1] = {
        ['0'] = 1, 2,  3,  4,  5,  6,          7,  8,  9,  10, ['A'] = 11,
        12,        13, 14, 15, 16, ['a'] = 11, 12, 13, 14, 15, 16};
    struct digest digest = {.algorithm = algorithm, .length = hex.length / 2};
    if (!algorithm || hex.length % 2 || digest.length == 0 || digest.length > sizeof digest.bytes)
        return (struct digest){0};
    for (size_t i = 0; i < digest.length; i++) {
        int high = values_plus_one[(unsigned char)hex.data[2 * i]] - 1;
        int low = values_plus_one[(unsigned char)hex.data[2 * i + 1]] - 1;
        if (high < 0 || low < 0)
            return (struct digest){0};
        digest.bytes[i] = (unsigned char)(high << 4 | low);
    }
    return digest;
}

struct digest digest_from_named(struct span text)
{
    struct span name = span_cut(&text, '=');
    struct digest digest = digest_from_hex(text);
    return digest.algorithm && span_equals(name, span_from(algorithms[digest.algorithm].name))
               ? digest
               : (struct digest){0};
}

struct digest digest_from_integrity(struct span text)
{
    enum {
        ENCODED_LENGTH = 88
    };
    struct digest digest = {.algorithm = ALGORITHM_SHA512, .length = sizeof digest.bytes};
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
    ASSERT(digest->length <= sizeof digest->bytes);
    char text[2 * sizeof digest->bytes];
    for (size_t i = 0; i < 2 * digest->length; i++)
        text[i] = "0123456789abcdef"[digest->bytes[i / 2] >> (i % 2 ? 0 : 4) & 15];
    buffer_add(out, (struct span){text, 2 * digest->length});
}

void digest_write_named(struct buffer *out, const struct digest *digest)
{
    ASSERT(digest->algorithm > ALGORITHM_NONE && digest->algorithm < ALGORITHMS);
    buffer_add_text(out, algorithms[digest->algorithm].name);
    buffer_add_char(out, ':');
    digest_write_hex(out, digest);
}

struct digest digest_from_numbered(struct span text)
{
    uint64_t algorithm = span_cut_number(&text, ':');
    return digest_from_first_bytes(
        algorithm < ALGORITHMS ? (enum algorithm)algorithm : ALGORITHM_NONE, text);
}

void digest_write_numbered(struct buffer *out, const struct digest *digest)
{
    buffer_printf(out, "%u:", digest->algorithm);
    digest_write_hex(out, digest);
}

bool digests_agree(const struct digest *a, const struct digest *b)
{
    return a->algorithm && a->algorithm == b->algorithm &&
           memcmp(a->bytes, b->bytes, a->length < b->length ? a->length : b->length) == 0;
}

EVP_MD_CTX *hash_begin(enum algorithm algorithm)
{
    EVP_MD_CTX *hash = must_have(EVP_MD_CTX_new());
    return must_have(EVP_DigestInit_ex(hash, implementation_of(algorithm), NULL) ? hash : NULL);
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
