/* Derives keys, and makes and checks signatures, with OpenSSL's HMAC. */
#include "server/cluster/hmac.h"

#include <openssl/crypto.h>
#include <openssl/hmac.h>

#include "server/io/memory.h"
#include "shm/base/assertion.h"

struct hmac_key hmac_key_derive(struct span secret, struct span purpose)
{
    struct hmac_key key;
    const void *bytes = purpose.data;
    must_have(HMAC(EVP_sha256(), secret.data, (int)secret.length, bytes, purpose.length, key.bytes,
                   NULL));
    return key;
}

static struct span span_of_key(const struct hmac_key *key)
{
    const void *bytes = key->bytes;
    return (struct span){bytes, HMAC_KEY_SIZE};
}

struct hmac hmac_of(const struct hmac_key *key, struct span context, struct span text)
{
    struct hmac_key for_context = hmac_key_derive(span_of_key(key), context);
    struct hmac_key digest = hmac_key_derive(span_of_key(&for_context), text);
    static_assert(HMAC_LENGTH / 2 <= HMAC_KEY_SIZE, "a signature is a prefix of the digest");
    struct hmac hmac;
    for (size_t i = 0; i < HMAC_LENGTH; i++)
        hmac.text[i] = "0123456789abcdef"[digest.bytes[i / 2] >> (i % 2 ? 0 : 4) & 15];
    return hmac;
}

bool hmac_matches(struct hmac hmac, struct span claimed)
{
    return claimed.length == HMAC_LENGTH &&
           CRYPTO_memcmp(hmac.text, claimed.data, HMAC_LENGTH) == 0;
}

void hmac_append(struct buffer *text, const struct hmac_key *key, struct span context)
{
    struct hmac hmac = hmac_of(key, context, buffer_span(text));
    buffer_add(text, hmac_span(&hmac));
}

bool hmac_remove(struct span *text, const struct hmac_key *key, struct span context)
{
    if (text->length < HMAC_LENGTH)
        return false;
    struct span claimed = span_after(*text, text->length - HMAC_LENGTH);
    text->length -= HMAC_LENGTH;
    return hmac_matches(hmac_of(key, context, *text), claimed);
}
