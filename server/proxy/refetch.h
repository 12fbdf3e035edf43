/*
 * Getting from the origin what a stored body turns out to lack, after its head has gone out. A
 * strong validator proves the new bytes to be of the same version. If a range is not to be had,
 * they are taken from the whole. Without such a validator, the body is fetched from its start, and
 * must repeat all that has been sent.
 */
#pragma once

#include "server/cache/writer.h"

/* A digest of the bytes that a client has been sent. */
struct sent_digest {
    XXH3_state_t *digest;
    struct ranges runs; /* which ascend */
};

struct sent_digest *sent_digest_new(void);
/* Of all that a body in memory holds. */
struct sent_digest *sent_digest_of_stored(const struct entry *entry);
void sent_digest_add(struct sent_digest *sent, uint64_t offset, struct span data);
void sent_digest_free(struct sent_digest *sent);

enum refetch_state {
    REFETCH_ASKING,
    REFETCH_COMPARING,
    REFETCH_READY, /* `writer` stores the bytes, or else relays them */
    REFETCH_FAILED,
};

struct refetch {
    enum refetch_state state;
    struct upstream_request *upstream;
    struct writer writer;
    uint64_t from; /* the offset that it was begun for */

    struct request *request;
    struct entry *entry;
    const struct sent_digest *sent;
    XXH3_state_t *digest;
    bool is_strong, is_private, may_store, may_ask_for_whole;
};

struct refetch_params {
    struct request *request;
    struct entry *entry; /* which the caller keeps pinned, */
    const struct sent_digest
        *sent; /* as it keeps this; NULL for one of the second tier that has a strong validator */
    struct range wanted; /* within its body */
    bool may_store;
    bool is_private; /* the head that was sent is for this client alone */
    void (*notify)(void *owner);
    void *owner;
};

struct refetch *refetch_start(const struct refetch_params *params);
/* Call it at each notification. */
void refetch_advance(struct refetch *refetch);
/* Passes over NULL. */
void refetch_free(struct refetch *refetch);
