/* A refetch gets from the origin the bytes that a stored body turns out to lack, after the head has
 * gone to the client. The new bytes must be of the same version. For an entry of a sparse tier, a
 * strong validator proves that, and only a range is asked for. For any other entry, or without such
 * a validator, the body is fetched from its start, and must repeat all that the client has been
 * sent. */
#pragma once

#include "server/cache/writer.h"
#include "server/proxy/sent_digest.h"

enum refetch_state {
    REFETCH_ASKING,
    REFETCH_COMPARING, /* the start of the new body is compared with what has been sent */
    REFETCH_READY,     /* `writer` stores the bytes, or else relays them */
    REFETCH_FAILED,
};

struct refetch {
    enum refetch_state state;
    struct upstream_request *upstream;
    struct writer writer;
    uint64_t from; /* the offset of the first byte that is wanted */

    struct request *request;
    struct entry *entry;
    const struct sent_digest *sent;
    XXH3_state_t *digest;   /* of the new body, to compare with `sent` */
    bool is_strong;         /* the proof is a strong validator, and not `sent` */
    bool is_private;        /* as in struct refetch_params */
    bool may_store;         /* the bytes fill a gap of the entry */
    bool may_ask_for_whole; /* a failed range may still be retried without one */
};

struct refetch_params {
    struct request *request;
    struct entry *entry;            /* the caller keeps this pinned */
    const struct sent_digest *sent; /* The caller keeps this too. It is NULL if the entry's strong
                                       validator is the proof. */
    struct range wanted;            /* within the entry's body */
    bool may_store;
    bool is_private; /* the head that was sent is for this client alone */
    void (*notify)(void *owner);
    void *owner;
};

struct refetch *refetch_start(const struct refetch_params *params);
/* Call this at each notification. */
void refetch_advance(struct refetch *refetch);
/* Does nothing for NULL. */
void refetch_free(struct refetch *refetch);
