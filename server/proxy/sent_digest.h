/* A digest of the bytes that a client has been sent. Without a strong validator, only that can show
 * that a body which is fetched again is the same. */
#pragma once

#include "server/cache/tier.h"

struct sent_digest {
    XXH3_state_t *digest;
    struct ranges runs; /* the offsets that have been hashed, in ascending order */
};

struct sent_digest *sent_digest_new(void);
/* Hashes all that has been filled of a body in memory. */
struct sent_digest *sent_digest_of_stored(const struct entry *entry);
void sent_digest_add(struct sent_digest *sent, uint64_t offset, struct span data);
void sent_digest_free(struct sent_digest *sent);

/* Returns the state of an empty digest, for XXH3_freeState(). */
XXH3_state_t *digest_state_new(void);
