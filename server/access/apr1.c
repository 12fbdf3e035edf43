/* Computes an "$apr1$" password hash. Each step is fixed by that format, however odd it looks. */
#include "server/access/apr1.h"

#include <openssl/evp.h>
#include <stdio.h>
#include <string.h>

#include "server/http/buffer.h"
#include "shm/base/assertion.h"

#define MAGIC "$apr1$"

enum {
    SALT_MAX = 8,
    DIGEST_SIZE = 16,
    ROUNDS = 1000,
};

/* Sets `digest` to the MD5 of `text`, and wipes and empties `text`, which holds the password. */
static void take_digest(struct buffer *text, unsigned char digest[static DIGEST_SIZE])
{
    EVP_Digest(text->data, text->length, digest, NULL, EVP_md5(), NULL);
    explicit_bzero(text->data, text->length);
    text->length = 0;
}

static void derive(struct span password, struct span salt, unsigned char digest[static DIGEST_SIZE])
{
    struct buffer text = {0};
    const void *digest_bytes = digest;
    struct span last = {digest_bytes, DIGEST_SIZE};
    buffer_printf(&text, "%.*s%.*s%.*s", SPAN_ARGS(password), SPAN_ARGS(salt), SPAN_ARGS(password));
    take_digest(&text, digest);

    buffer_printf(&text, "%.*s" MAGIC "%.*s", SPAN_ARGS(password), SPAN_ARGS(salt));
    for (size_t i = 0; i < password.length; i++)
        buffer_add_char(&text, last.data[i % DIGEST_SIZE]);
    for (size_t bits = password.length; bits > 0; bits /= 2)
        buffer_add(&text, (struct span){bits % 2 ? "" : password.data, 1});
    take_digest(&text, digest);

    for (int round = 0; round < ROUNDS; round++) {
        buffer_add(&text, round % 2 ? password : last);
        buffer_add(&text, round % 3 ? salt : SPAN(""));
        buffer_add(&text, round % 7 ? password : SPAN(""));
        buffer_add(&text, round % 2 ? last : password);
        take_digest(&text, digest);
    }
    buffer_free(&text);
}

const char *apr1_hash(const char *password, const char *setting, char out[static APR1_SIZE])
{
    /* The digest's bytes are encoded in this order, lowest bit first. */
    static const unsigned char order[DIGEST_SIZE] = {12, 6,  0, 13, 7, 1,  14, 8,
                                                     2,  15, 9, 3,  5, 10, 4,  11};
    static const char digits[] = "./0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz";
    ASSERT(strncmp(setting, MAGIC, strlen(MAGIC)) == 0);
    struct span rest = span_from(setting + strlen(MAGIC));
    struct span salt = span_at_most(span_cut(&rest, '$'), SALT_MAX);
    unsigned char digest[DIGEST_SIZE] = {0};
    derive(span_from(password), salt, digest);

    char *end = out + snprintf(out, APR1_SIZE, MAGIC "%.*s$", SPAN_ARGS(salt));
    unsigned bits = 0;
    unsigned count = 0;
    for (size_t i = 0; i < DIGEST_SIZE; i++) {
        bits |= (unsigned)digest[order[i]] << count;
        for (count += 8; count >= 6; count -= 6, bits /= 64)
            *end++ = digits[bits % 64];
    }
    *end++ = digits[bits];
    ASSERT(end < out + APR1_SIZE);
    *end = '\0';
    return out;
}
