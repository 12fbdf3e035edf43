/* Hashes a body as it passes, and keeps a copy of a small one on request. */
#include "server/registry/checked_body.h"

#include "shm/base/assertion.h"

enum {
    COPY_MAX = 4 * 1024 * 1024 /* the largest manifest that registries must take */
};

void checked_body_begin(struct checked_body *body, struct digest expected, enum algorithm otherwise,
                        uint64_t length)
{
    *body = (struct checked_body){
        .hash = hash_begin(expected.algorithm ? expected.algorithm : otherwise),
        .expected = expected,
        .length = length};
}

bool checked_body_hash(struct checked_body *body, struct span ahead, bool is_last)
{
    if (!body->hash)
        return false;
    ASSERT(body->consumed <= body->hashed);
    struct span new = span_after(ahead, size_at_most(ahead.length, body->hashed - body->consumed));
    hash_add(body->hash, new);
    body->hashed += new.length;
    body->keeps_copy &= body->hashed <= COPY_MAX;
    if (body->keeps_copy)
        buffer_add(&body->copy, new);
    if (!is_last && body->hashed != body->length)
        return false;
    body->found = hash_end(body->hash);
    body->hash = NULL;
    return true;
}

bool checked_body_is_wrong(const struct checked_body *body)
{
    return body->found.algorithm && body->expected.algorithm &&
           !digests_agree(&body->found, &body->expected);
}

void checked_body_close(struct checked_body *body)
{
    if (body->hash)
        hash_end(body->hash);
    buffer_free(&body->copy);
}
