/* Proofs that a text comes from someone who has the cluster's secret: HMAC-SHA-256, cut to 128
 * bits. */
#pragma once

#include "server/http/buffer.h"

enum {
    HMAC_KEY_SIZE = 32,
    HMAC_LENGTH = 32,
};

struct hmac_key {
    unsigned char bytes[HMAC_KEY_SIZE];
};

/* In hexadecimal. */
struct hmac {
    char text[HMAC_LENGTH];
};

struct hmac_key hmac_key_derive(struct span secret, struct span purpose);

/* What is signed in one `context` proves nothing in another. */
struct hmac hmac_of(const struct hmac_key *key, struct span context, struct span text);

/* Takes the same time wherever they differ. */
bool hmac_matches(struct hmac hmac, struct span claimed);

static inline struct span hmac_span(const struct hmac *hmac)
{
    return (struct span){hmac->text, HMAC_LENGTH};
}

/* Adds the hmac of all that `text` holds. */
void hmac_append(struct buffer *text, const struct hmac_key *key, struct span context);

/* Takes that hmac off again. False if it is not right. */
bool hmac_remove(struct span *text, const struct hmac_key *key, struct span context);
