/* Getting the rest of a body from the origin, when the peer that was sending it has died. */
#pragma once

#include <xxhash.h>

#include "server/request/source.h"

/* Zero it before use. */
struct resume {
    XXH3_state_t *digest; /* of the bytes that the peer sent; later of those sent again */
    uint64_t length, expected;
    uint64_t to_skip;
    struct upstream_request *broken; /* which still has the head */
};

void resume_record_bytes(struct resume *resume, struct span data);

/* Takes over `broken`, and returns the call that replaces it. */
struct upstream_request *resume_begin(struct resume *resume, struct upstream_request *broken,
                                      struct request_params params);

/* Is the new reply the same as the broken one, or the rest of it? Call it once. */
bool resume_accepts_reply(struct resume *resume, const struct upstream_request *upstream);

/* Consumes what has come of the bytes that were sent before. False if they differ. */
bool resume_skip(struct resume *resume, struct upstream_request *upstream);

void resume_close(struct resume *resume);
