/* Proofs that a text comes from someone who has the cluster's secret: HMAC-SHA-256, cut to 128
 * bits. */
#pragma once

#include "server/http/buffer.h"

enum {
    SEAL_KEY_SIZE = 32,
    SEAL_LENGTH = 32,
};

struct seal_key {
    unsigned char bytes[SEAL_KEY_SIZE];
};

/* In hexadecimal. */
struct seal {
    char text[SEAL_LENGTH];
};

struct seal_key seal_key_derive(struct span secret, struct span purpose);

/* What is sealed in one `context` proves nothing in another. */
struct seal seal_of(const struct seal_key *key, struct span context, struct span text);

/* Takes the same time wherever they differ. */
bool seal_is(struct seal seal, struct span claimed);

static inline struct span seal_span(const struct seal *seal)
{
    return (struct span){seal->text, SEAL_LENGTH};
}

/* Adds the seal of all that `text` holds. */
void seal_append(struct buffer *text, const struct seal_key *key, struct span context);

/* Takes that seal off again. False if it is not right. */
bool seal_remove(struct span *text, const struct seal_key *key, struct span context);
