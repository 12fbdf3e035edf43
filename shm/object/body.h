/* Reads a body in place, without a lock. The reader must keep the entry pinned. Another worker may
 * still be appending to the body. */
#pragma once

#include "shm/object/entry.h"

struct body_reader {
    const struct pool *pool;
    struct body *body;
    struct extent *extent;
    uint64_t extent_offset; /* where the data of `extent` starts within the body */
    uint64_t offset;
};

struct body_reader body_open(const struct pool *pool, const struct entry *entry);

/* Moves the reader to `offset`, which need not be filled yet. */
void body_seek(struct body_reader *reader, uint64_t offset);

/* Returns up to `most` contiguous bytes, and advances past them. The result is empty at the end of
 * what has been filled. */
struct bytes body_read(struct body_reader *reader, uint64_t most);

/* Asks the body's writer to wake `slot` at the next change. Check the body again afterwards, since
 * a change may have come just before the request. */
static inline void body_await(struct body *body, uint32_t slot)
{
    atomic_fetch_or(&body->waiters, slot_bit(slot));
}

static inline size_t extent_header_size(const struct body *body, const struct extent *extent)
{
    return extent == &body->extent ? offsetof(struct body, data) : sizeof *extent;
}

static inline char *extent_data(const struct body *body, struct extent *extent)
{
    return (char *)extent + extent_header_size(body, extent);
}

static inline uint64_t extent_capacity(const struct body *body, const struct extent *extent)
{
    return (uint64_t)extent->granules * GRANULE - extent_header_size(body, extent);
}

/* Checksums let a restart or `cachectl check` notice bytes that were overwritten. */
uint32_t entry_checksum(const struct entry *entry);
uint32_t body_checksum(const struct pool *pool, const struct entry *entry);
