#include "tests/support/scratch_store.h"

#include <stdio.h>
#include <sys/mman.h>
#include <unistd.h>

#include "shm/base/clock.h"
#include "shm/base/sizes.h"
#include "shm/object/body.h"
#include "shm/object/poison.h"
#include "tests/support/text.h"

void scratch_open(struct scratch_store *scratch, uint64_t size, enum policy_id policy)
{
    require(segment_create(&scratch->segment, memfd_create("segment", MFD_CLOEXEC), size, 4) == 0 &&
                store_open(&scratch->store, &scratch->segment, 1),
            "a segment");
    poison_begin_sole_use(&scratch->segment.pool);
    store_lock(&scratch->store);
    ranking_retune(&scratch->segment.ranking,
                   (struct tuning){policy, SHARE_AUTO, OPTIMISE_BYTES, 2});
    store_unlock(&scratch->store);
}

void scratch_close(struct scratch_store *scratch)
{
    poison_end_sole_use();
    store_close(&scratch->store);
    segment_unmap(&scratch->segment);
    close(scratch->segment.fd);
}

static struct bytes key_of(uint32_t key)
{
    static char name[] = "http://origin.test/objects/00000000";
    for (size_t at = sizeof name - 2; name[at] != '/'; at--, key /= 16)
        name[at] = "0123456789abcdef"[key % 16];
    return (struct bytes){name, sizeof name - 1};
}

struct new_object scratch_object(const struct store *store, uint32_t key, uint64_t length)
{
    static const char head[] = "HTTP/1.1 200 OK\r\nDate: Sun, 06 Nov 1994 08:49:37 GMT\r\n"
                               "Cache-Control: max-age=3600\r\nVia: 1.1 cachectl-00000000\r\n";
    return (struct new_object){.key = key_of(key),
                               .variant = {"", 0},
                               .head = {head, sizeof head - 1},
                               .hash = segment_hash(store->segment, key_of(key)),
                               .meta.requested_ns = clock_ns(),
                               .length = length};
}

bool scratch_append(struct fill *fill, uint32_t key, uint64_t length)
{
    char block[8192];
    for (size_t step; length > 0; length -= step) {
        step = size_at_most(sizeof block, length);
        pattern_fill(block, key, fill->body->filled, step);
        if (fill_append(fill, (struct bytes){block, step}) < step)
            return false;
    }
    return true;
}

bool scratch_put(struct store *store, uint32_t key, uint64_t length)
{
    struct new_object object = scratch_object(store, key, length);
    struct fill fill;
    if (!fill_begin(&fill, store, &object))
        return false;
    if (scratch_append(&fill, key, length))
        return fill_finish(&fill);
    fill_abandon(&fill);
    return false;
}

struct entry *scratch_find(struct store *store, uint32_t key)
{
    struct found_entries found;
    struct bytes name = key_of(key);
    store_lookup(store, name, segment_hash(store->segment, name), &found);
    struct entry *entry = found.count ? store_retain(store, found.entries[0]) : NULL;
    store_release_found(store, &found);
    return entry;
}

bool scratch_hit(struct store *store, uint32_t key)
{
    struct entry *entry = scratch_find(store, key);
    if (!entry)
        return false;
    store_record_hit(store, entry);
    store_release(store, entry);
    return true;
}

bool scratch_body_is_right(const struct store *store, const struct entry *entry, uint32_t key)
{
    struct body_reader reader = body_open(&store->segment->pool, entry);
    for (struct bytes piece; (piece = body_read(&reader, UINT64_MAX)).length > 0;)
        if (!pattern_matches(piece.data, key, reader.offset - piece.length, piece.length))
            return false;
    return reader.body->state != BODY_COMPLETE || reader.offset == reader.body->length;
}
