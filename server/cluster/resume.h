/*
 * Joins the rest of a body to its start, when the peer that was sending it has failed. If the body
 * has a length and a strong validator, the origin can be asked for the missing range. A reply that
 * has the whole body again will do too: the part that was already delivered is compared by its hash
 * and skipped.
 */
#pragma once

#include <xxhash.h>

#include "server/request/source.h"

/* Zero this before use. */
struct resume {
    XXH3_state_t *digest; /* hashes the peer's bytes and, after resume_begin(), the new reply's */
    uint64_t length;      /* how many bytes have been delivered */
    uint64_t expected;    /* the hash of the bytes that the peer delivered */
    uint64_t to_skip;     /* how many of those bytes the new reply has yet to repeat */
    struct upstream_request *broken; /* the request to the peer, kept for its reply's head */
};

/* Records bytes of the body as they are delivered. */
void resume_record_bytes(struct resume *resume, struct span data);

/* Takes ownership of `broken`. A body can be resumed only once. */
void resume_begin(struct resume *resume, struct upstream_request *broken);

/* Is so little missing that it is cheaper for each client to fetch that than for all to share a
 * fetch of the whole? */
bool resume_is_nearly_complete(const struct resume *resume);

/* Opens a request to the origin, for the missing range if that can be asked for. */
struct upstream_request *resume_ask_origin(const struct resume *resume,
                                           struct upstream_params params);

/* Is the new reply the same as the broken one, or the rest of it? Call this once, when the
 * head has come. */
bool resume_accepts_reply(struct resume *resume, const struct upstream_request *upstream);

/* Consumes as much as has come of the bytes that were already delivered. Returns false if they
 * differ from the peer's, or the body ends among them. */
bool resume_skip(struct resume *resume, struct upstream_request *upstream);

void resume_close(struct resume *resume);
