#include "server/cache/parts.h"

#include <stdlib.h>

#include "server/http/validators.h"
#include "server/request/context.h"
#include "server/request/scratch.h"
#include "shm/base/array.h"
#include "shm/object/body.h"
#include "shm/store/purge.h"

enum {
    /* Parts are joined unasked once their key has this many entries. */
    TIDY_AT = VARIANTS_MAX / 4,
    /* Joining parts, or keeping a prefix, copies its bytes on the worker's loop, and holds up other
     * clients meanwhile. */
    JOIN_MAX = 64 * 1024 * 1024,
};

/* Parts of one version, in the order of their offsets. */
struct chain {
    struct entry *newest;
    size_t count;
    struct entry *parts[VARIANTS_MAX];
    struct range range; /* that they cover together */
};

static bool same_version(const struct entry *a, const struct entry *b)
{
    SCRATCH_HEAD(first);
    SCRATCH_HEAD(second);
    struct provenance provenance = stored_provenance(b);
    return entry_part(a).total == entry_part(b).total &&
           bytes_equal(entry_variant(a), entry_variant(b)) &&
           stored_has_same_final_url(a, &provenance) &&
           validators_prove_same(stored_head(a, first), stored_head(b, second), time(NULL));
}

static int compare_offsets(const void *left, const void *right)
{
    uint64_t a = entry_part(*(struct entry *const *)left).offset;
    uint64_t b = entry_part(*(struct entry *const *)right).offset;
    return (a > b) - (a < b);
}

/* Collects the complete parts in `found` that are of one version and that the request may use. */
static void gather(struct chain *chain, const struct request *request,
                   const struct found_entries *found)
{
    for (size_t i = 0; i < found->count; i++) {
        struct entry *entry = found->entries[i];
        if (!entry_is_part(entry) || body_of(entry)->state != BODY_COMPLETE ||
            !stored_matches_variant(entry, request) || !stored_is_allowed(entry, request) ||
            (chain->newest && !same_version(chain->newest, entry)))
            continue;
        if (!chain->newest || entry->meta.requested_ns > chain->newest->meta.requested_ns)
            chain->newest = entry;
        ARRAY_APPEND(chain->parts, chain->count) = entry;
    }
    qsort(chain->parts, chain->count, sizeof(struct entry *), compare_offsets);
}

/* Keeps only the unbroken run of parts in which `start` lies, or the last run before it. */
static void narrow(struct chain *chain, uint64_t start)
{
    size_t kept = 0;
    for (size_t i = 0; i < chain->count; i++) {
        struct range range = stored_range(chain->parts[i]);
        if (kept == 0 || range.start > chain->range.end) {
            if (range.start > start)
                break;
            kept = 0;
            chain->range = (struct range){range.start, range.start};
        }
        if (range.end > chain->range.end) {
            chain->range.end = range.end;
            chain->parts[kept++] = chain->parts[i];
        }
    }
    chain->count = kept;
}

/* Appends the body of `entry` from `offset` on, as far as the fill is to hold it. Returns false if
 * there was no room. */
static bool copy_body(struct fill *fill, const struct entry *entry, uint64_t offset)
{
    struct body_reader reader = body_open(&proxy.segment->pool, entry);
    const struct body *copy = fill->body;
    body_seek(&reader, offset);
    for (struct bytes piece; copy->filled < copy->length &&
                             (piece = body_read(&reader, copy->length - copy->filled)).length > 0;)
        if (fill_append(fill, piece) < piece.length)
            return false;
    return true;
}

/* Stores the chain's bytes as one new entry, under the head of its newest part. */
static bool store_chain(const struct chain *chain)
{
    ASSERT(chain->count > 1 && chain->newest);
    const struct entry *newest = chain->newest;
    struct new_object object = new_object_like(newest);
    object.part = (struct part){.offset = chain->range.start, .total = entry_part(newest).total};
    object.length = chain->range.end - chain->range.start;
    if (object.length == object.part.total)
        object.part.total = 0;
    struct fill fill;
    if (!fill_begin(&fill, &proxy.store, &object))
        return false;
    for (size_t i = 0; i < chain->count; i++) {
        const struct entry *part = chain->parts[i];
        if (!copy_body(&fill, part,
                       chain->range.start + fill.body->filled - entry_part(part).offset)) {
            fill_abandon(&fill);
            return false;
        }
    }
    return fill_finish(&fill);
}

bool parts_join(const struct request *request, const struct found_entries *found,
                struct range wanted)
{
    struct chain chain = {0};
    gather(&chain, request, found);
    narrow(&chain, wanted.start);
    uint64_t length = chain.range.end - chain.range.start;
    if (chain.count < 2 || !range_covers(chain.range, wanted) || length > JOIN_MAX ||
        length > live_settings()->max_object)
        return false;
    if (store_chain(&chain))
        return true;
    /* The parts are removed, or every later request would copy them again in vain. */
    for (size_t i = 0; i < chain.count; i++)
        purge_entry(&proxy.store, chain.parts[i]);
    return false;
}

void parts_tidy(const struct request *request, const struct entry *part)
{
    struct found_entries found;
    ASSERT(entry_is_part(part));
    store_lookup(&proxy.store, entry_key(part), part->rank.hash, &found);
    if (found.count >= TIDY_AT)
        parts_join(request, &found, stored_range(part));
    store_release_found(&proxy.store, &found);
}

void parts_keep_prefix(const struct entry *entry)
{
    uint64_t filled = body_of(entry)->filled;
    ASSERT(tier_of(entry)->bodies_are_in_memory && body_of(entry)->state == BODY_FILLING);
    if (!entry->listed || filled == 0 || stored_total(entry) == LENGTH_UNKNOWN ||
        filled == stored_total(entry))
        return;
    struct new_object object = new_object_like(entry);
    object.part = (struct part){.offset = entry_part(entry).offset, .total = stored_total(entry)};
    object.length = filled < JOIN_MAX ? filled : JOIN_MAX;
    struct fill fill;
    if (!fill_begin(&fill, &proxy.store, &object))
        return;
    if (copy_body(&fill, entry, 0) && entry->listed)
        fill_finish(&fill);
    else
        fill_abandon(&fill);
}
