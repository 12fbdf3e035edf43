/* Hashes a body as it comes, so that its end can be held back unless the digest is right. */
#pragma once

#include "server/registry/base/digest.h"

/* A zeroed checked_body checks nothing. */
struct checked_body {
    struct evp_md_ctx_st *hash; /* NULL once the body has ended */
    struct digest expected;     /* empty if no digest is known */
    struct digest found;        /* empty until the body has ended */
    uint64_t length;            /* or LENGTH_UNKNOWN */
    uint64_t consumed;          /* the owner counts the bytes that it has passed on */
    uint64_t hashed;
    bool keeps_copy; /* set by the owner; cleared if the copy grows too large */
    struct buffer copy;
};

/* If no digest is expected, the body is hashed with `otherwise`. */
void checked_body_begin(struct checked_body *body, struct digest expected, enum algorithm otherwise,
                        uint64_t length);
/* Hashes what is new in `ahead`, the bytes that follow the consumed ones. Returns true if the body
 * has now ended: by its length, or if that is unknown, by `is_last`. */
bool checked_body_hash(struct checked_body *body, struct span ahead, bool is_last);
bool checked_body_is_wrong(const struct checked_body *body);
void checked_body_close(struct checked_body *body);
