/* Walks a body's extents, and computes the checksums of entries and bodies. */
#include "shm/object/body.h"

#include "shm/base/sizes.h"

#define XXH_STATIC_LINKING_ONLY
#include <xxhash.h>

struct body_reader body_open(const struct pool *pool, const struct entry *entry)
{
    ASSERT(entry_state_is_valid(entry));
    struct body *body = entry_body(pool, entry);
    return (struct body_reader){.pool = pool, .body = body, .extent = &body->extent};
}

void body_seek(struct body_reader *reader, uint64_t offset)
{
    if (offset < reader->extent_offset) {
        reader->extent = &reader->body->extent;
        reader->extent_offset = 0;
    }
    reader->offset = offset;
}

struct bytes body_read(struct body_reader *reader, uint64_t most)
{
    ASSERT(reader->body->state <= BODY_ABANDONED);
    uint64_t filled = reader->body->filled;
    if (reader->offset >= filled)
        return (struct bytes){"", 0};
    uint64_t capacity = extent_capacity(reader->body, reader->extent);
    while (reader->offset >= reader->extent_offset + capacity) {
        reader->extent_offset += capacity;
        /* The writer links an extent before it counts the extent's bytes in `filled`. */
        uint32_t next = reader->extent->next;
        ASSERT(next > 0 && next < reader->pool->granules);
        reader->extent = pool_at(reader->pool, next);
        capacity = extent_capacity(reader->body, reader->extent);
    }
    uint64_t skip = reader->offset - reader->extent_offset;
    uint64_t length = capacity - skip;
    if (length > filled - reader->offset)
        length = filled - reader->offset;
    if (length > most)
        length = most;
    reader->offset += length;
    return (struct bytes){extent_data(reader->body, reader->extent) + skip, size_in_memory(length)};
}

uint32_t entry_checksum(const struct entry *entry)
{
    return (uint32_t)XXH3_64bits(&entry->meta, offsetof(struct entry, text) -
                                                   offsetof(struct entry, meta) +
                                                   size_in_memory(entry_constant_length(entry)));
}

uint32_t body_checksum(const struct pool *pool, const struct entry *entry)
{
    XXH3_state_t state;
    XXH3_64bits_reset(&state);
    struct body_reader reader = body_open(pool, entry);
    for (struct bytes piece; (piece = body_read(&reader, UINT64_MAX)).length > 0;)
        XXH3_64bits_update(&state, piece.data, piece.length);
    return (uint32_t)XXH3_64bits_digest(&state);
}
