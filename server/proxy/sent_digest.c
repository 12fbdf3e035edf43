#include "server/proxy/sent_digest.h"

#include "server/io/memory.h"
#include "server/request/context.h"
#include "shm/base/array.h"
#include "shm/base/bulk_hash.h"
#include "shm/object/body.h"

XXH3_state_t *digest_state_new(void)
{
    XXH3_state_t *digest = must_have(XXH3_createState());
    XXH3_64bits_reset(digest);
    return digest;
}

struct sent_digest *sent_digest_new(void)
{
    struct sent_digest *sent = must_allocate(sizeof *sent);
    sent->digest = digest_state_new();
    return sent;
}

struct sent_digest *sent_digest_of_stored(const struct entry *entry)
{
    struct sent_digest *sent = sent_digest_new();
    ASSERT(tier_of(entry)->bodies_are_in_memory);
    struct body_reader reader = body_open(&store_of(entry)->segment->pool, entry);
    for (struct bytes piece; (piece = body_read(&reader, UINT64_MAX)).length > 0;)
        sent_digest_add(sent, reader.offset - piece.length, span_of(piece));
    return sent;
}

void sent_digest_add(struct sent_digest *sent, uint64_t offset, struct span data)
{
    struct ranges *runs = &sent->runs;
    if (runs->count == 0 || runs->items[runs->count - 1].end != offset)
        ARRAY_APPEND(runs->items, runs->count).start = offset;
    runs->items[runs->count - 1].end = offset + data.length;
    XXH3_64bits_update(sent->digest, data.data, data.length);
}

void sent_digest_free(struct sent_digest *sent)
{
    if (sent)
        XXH3_freeState(sent->digest);
    free(sent);
}
