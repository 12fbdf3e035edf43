#include "server/cluster/hmac.h"

#include <openssl/crypto.h>
#include <openssl/hmac.h>

#include "server/io/memory.h"

struct seal_key seal_key_derive(struct span secret, struct span purpose)
{
    struct seal_key key;
    const void *bytes = purpose.data;
    must_have(HMAC(EVP_sha256(), secret.data, (int)secret.length, bytes, purpose.length, key.bytes,
                   NULL));
    return key;
}

static struct span span_of_key(const struct seal_key *key)
{
    const void *bytes = key->bytes;
    return (struct span){bytes, SEAL_KEY_SIZE};
}

struct seal seal_of(const struct seal_key *key, struct span context, struct span text)
{
    struct seal_key for_context = seal_key_derive(span_of_key(key), context);
    struct seal_key digest = seal_key_derive(span_of_key(&for_context), text);
    struct seal seal;
    for (size_t i = 0; i < SEAL_LENGTH; i++)
        seal.text[i] = "0123456789abcdef"[digest.bytes[i / 2] >> (i % 2 ? 0 : 4) & 15];
    return seal;
}

bool seal_is(struct seal seal, struct span claimed)
{
    return claimed.length == SEAL_LENGTH &&
           CRYPTO_memcmp(seal.text, claimed.data, SEAL_LENGTH) == 0;
}

void seal_append(struct buffer *text, const struct seal_key *key, struct span context)
{
    struct seal seal = seal_of(key, context, buffer_span(text));
    buffer_add(text, seal_span(&seal));
}

bool seal_remove(struct span *text, const struct seal_key *key, struct span context)
{
    if (text->length < SEAL_LENGTH)
        return false;
    struct span claimed = span_after(*text, text->length - SEAL_LENGTH);
    text->length -= SEAL_LENGTH;
    return seal_is(seal_of(key, context, *text), claimed);
}
