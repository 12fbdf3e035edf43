/*
 * Getting from the origin what a stored body turns out to lack, after its head has gone out. A
 * strong validator proves the new bytes to be of the same version. Without one, the body is fetched
 * from its start, and must repeat all that has been sent.
 */
#pragma once

#include "server/cache/writer.h"

/* A digest of the bytes that a client has been sent. */
struct proof {
    XXH3_state_t *digest;
    struct ranges runs; /* which ascend */
};

struct proof *proof_new(void);
/* Of all that a body in memory holds. */
struct proof *proof_of_stored(const struct entry *entry);
void proof_add(struct proof *proof, uint64_t offset, struct span data);
void proof_free(struct proof *proof);

enum rescue_state {
    RESCUE_ASKING,
    RESCUE_COMPARING,
    RESCUE_READY, /* `writer` stores the bytes, or else relays them */
    RESCUE_FAILED,
};

struct rescue {
    enum rescue_state state;
    struct call *call;
    struct writer writer;
    uint64_t from; /* the offset that it was begun for */

    struct request *request;
    struct entry *entry;
    const struct proof *proof;
    XXH3_state_t *digest;
    bool is_strong, may_store;
};

struct rescue_order {
    struct request *request;
    struct entry *entry; /* which the caller keeps pinned, */
    const struct proof
        *proof; /* as it keeps this; NULL for one of the second tier that has a strong validator */
    struct range wanted; /* within its body */
    bool may_store;
    void (*notify)(void *owner);
    void *owner;
};

struct rescue *rescue_start(const struct rescue_order *order);
/* Call it at each notification. */
void rescue_advance(struct rescue *rescue);
/* Passes over NULL. */
void rescue_free(struct rescue *rescue);
