/* Signatures that prove that a text comes from someone who has the cluster's secret. They are
 * HMAC-SHA-256, cut to 128 bits. */
#pragma once

#include "server/http/buffer.h"

enum {
    HMAC_KEY_SIZE = 32,
    HMAC_LENGTH = 32, /* in hexadecimal digits */
};

struct hmac_key {
    unsigned char bytes[HMAC_KEY_SIZE];
};

/* A signature in hexadecimal, without a NUL. */
struct hmac {
    char text[HMAC_LENGTH];
};

/* Derives a separate key from `secret` for each `purpose`. */
struct hmac_key hmac_key_derive(struct span secret, struct span purpose);

/* Signs `text`. A signature that was made in one `context` is not valid in another. */
struct hmac hmac_of(const struct hmac_key *key, struct span context, struct span text);

/* Compares in constant time, so that timing does not reveal the right signature. */
bool hmac_matches(struct hmac hmac, struct span claimed);

static inline struct span hmac_span(const struct hmac *hmac)
{
    return (struct span){hmac->text, HMAC_LENGTH};
}

/* Appends the signature of all that `text` holds. */
void hmac_append(struct buffer *text, const struct hmac_key *key, struct span context);

/* Cuts the signature off the end of `text`. Returns false if it is missing or wrong. */
bool hmac_remove(struct span *text, const struct hmac_key *key, struct span context);
