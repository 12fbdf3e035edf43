/* Audits a segment. Nothing in it is trusted, so a fault is returned and never asserted. */
#include "shm/store/check.h"

#include <stdlib.h>

#include "shm/object/body.h"
#include "shm/store/index.h"

struct audit {
    const struct segment *segment;
    uint64_t *accounted; /* a bit for each granule whose owner has been found */
    uint64_t *entries;   /* a bit for each granule where an entry begins */
    uint64_t *bodies;    /* a bit for each granule where a body begins */
    uint64_t accounted_granules;
    uint64_t entry_count, listed, body_references;
    uint64_t body_bytes, text_bytes;
};

static bool test_and_set(uint64_t *bits, uint32_t bit)
{
    uint64_t mask = UINT64_C(1) << (bit % 64);
    bool was_set = bits[bit / 64] & mask;
    bits[bit / 64] |= mask;
    return was_set;
}

/* Marks the granules of `run` as accounted for. Returns false if the run lies outside the pool or
 * overlaps an earlier one. */
static bool account_for_run(void *context, struct run run)
{
    struct audit *audit = context;
    if (!pool_holds(&audit->segment->pool, run))
        return false;
    for (uint32_t at = run.start, end = run.start + run.granules; at < end;) {
        uint32_t width = end - at < 64 - at % 64 ? end - at : 64 - at % 64;
        uint64_t mask = UINT64_MAX >> (64 - width) << (at % 64);
        if (audit->accounted[at / 64] & mask)
            return false;
        audit->accounted[at / 64] |= mask;
        at += width;
    }
    audit->accounted_granules += run.granules;
    return true;
}

/* Accounts for the extents of a body, and adds up how many bytes they can hold. */
static bool account_for_extents(struct audit *audit, uint32_t first, uint64_t *capacity)
{
    const struct pool *pool = &audit->segment->pool;
    const struct body *body = pool_at(pool, first);
    if (body->extent.granules < granules_for(sizeof *body))
        return false;
    for (uint32_t at = first; at;) {
        if (at >= pool->granules)
            return false;
        const struct extent *extent = pool_at(pool, at);
        if (!account_for_run(audit, (struct run){at, extent->granules}))
            return false;
        *capacity += extent_capacity(body, extent);
        at = extent->next;
    }
    return true;
}

static const char *audit_body(struct audit *audit, const struct entry *entry)
{
    const struct pool *pool = &audit->segment->pool;
    if (!pool_holds(pool, (struct run){entry->body, granules_for(sizeof(struct body))}))
        return "an object's body lies outside the pool";
    const struct body *body = entry_body(pool, entry);
    if (entry->state == ENTRY_RANKED &&
        (body->state != BODY_COMPLETE || body->length != body->filled))
        return "an unfinished object is in the stack";
    if (test_and_set(audit->bodies, entry->body))
        return NULL;
    uint64_t capacity = 0;
    if (!account_for_extents(audit, entry->body, &capacity))
        return "an object's body overlaps other space";
    audit->body_references += body->entries;
    if (body->entries == 0 || body->filled > capacity)
        return "an object's body is damaged";
    return NULL;
}

static const char *audit_entry(struct audit *audit, entry_id id, enum entry_state state)
{
    const struct pool *pool = &audit->segment->pool;
    if (!entry_in_bounds(pool, id))
        return "an object lies outside the pool";
    const struct entry *entry = entry_at(pool, id);
    if (!account_for_run(audit, (struct run){id, granules_for(entry_size(entry))}))
        return "an object overlaps other space";
    if (entry->state != state ||
        (state != ENTRY_FILLING && entry->listed != (state == ENTRY_RANKED)))
        return "an object's state does not suit its place";
    test_and_set(audit->entries, id);
    audit->entry_count++;
    audit->listed += entry->listed != 0;
    return audit_body(audit, entry);
}

static const char *audit_stack(struct audit *audit)
{
    enum {
        BATCH = 256
    };
    const struct segment *segment = audit->segment;
    const struct holdings *holdings = &segment->header->holdings;
    const struct stack *stack = &segment->ranking.stack;
    const char *fault = stack_check(stack);
    if (fault)
        return fault;
    item_id ids[BATCH];
    for (uint32_t from = 0, count; (count = stack_read(stack, from, ids, BATCH)); from += count) {
        for (uint32_t i = 0; i < count; i++) {
            if ((fault = audit_entry(audit, ids[i], ENTRY_RANKED)))
                return fault;
            const struct entry *entry = entry_at(&segment->pool, ids[i]);
            audit->body_bytes += entry_body(&segment->pool, entry)->filled;
            audit->text_bytes += entry_text_length(entry);
        }
    }
    if (stack_count(stack) > segment->object_limit || audit->body_bytes != holdings->body_bytes ||
        audit->text_bytes != holdings->text_bytes)
        return "the totals of stored objects are wrong";
    return NULL;
}

static const char *audit_list(struct audit *audit, const struct entry_list *list,
                              enum entry_state state)
{
    const struct pool *pool = &audit->segment->pool;
    entry_id previous = 0;
    uint32_t count = 0;
    for (entry_id id = list->first; id; previous = id, id = entry_at(pool, id)->next, count++) {
        const char *fault = audit_entry(audit, id, state);
        if (fault)
            return fault;
        if (entry_at(pool, id)->previous != previous)
            return "a list of objects is broken";
    }
    return list->last == previous && list->count == count ? NULL : "a list of objects is broken";
}

static const char *audit_index(struct audit *audit)
{
    const struct segment *segment = audit->segment;
    const struct pool *pool = &segment->pool;
    uint64_t seen = 0;
    for (uint32_t bucket = 0; bucket < segment->index_buckets; bucket++) {
        for (entry_id id = segment->index[bucket].first; id; id = entry_at(pool, id)->chain) {
            if (id >= pool->granules || !test_and_set(audit->entries, id) || ++seen > audit->listed)
                return "the index leads to something that is not stored";
            const struct entry *entry = entry_at(pool, id);
            if (!entry->listed ||
                index_bucket(segment, entry->rank.hash) != &segment->index[bucket])
                return "an object is in the wrong place in the index";
        }
    }
    return seen == audit->listed ? NULL : "an object is missing from the index";
}

static const char *audit_all(struct audit *audit)
{
    const struct segment *segment = audit->segment;
    const struct holdings *holdings = &segment->header->holdings;
    const char *fault;
    if ((fault = audit_stack(audit)) ||
        (fault = audit_list(audit, &holdings->filling, ENTRY_FILLING)) ||
        (fault = audit_list(audit, &holdings->retired, ENTRY_RETIRED)) ||
        (fault = audit_index(audit)) ||
        (fault = pool_check(&segment->pool, account_for_run, audit)))
        return fault;
    if (audit->body_references != audit->entry_count)
        return "a body's count of users is wrong";
    if (audit->accounted_granules != segment->pool.granules - 1)
        return "some space is neither free nor in use";
    return NULL;
}

const char *check_structure_locked(const struct segment *segment)
{
    ASSERT(semaphore_is_held_for(segment->pool.journal));
    size_t words = segment->pool.granules / 64 + 1;
    uint64_t *bits = calloc(3 * words, sizeof *bits);
    if (!bits)
        return "there is not enough memory to check it";
    struct audit audit = {
        .segment = segment, .accounted = bits, .entries = bits + words, .bodies = bits + 2 * words};
    const char *fault = audit_all(&audit);
    free(bits);
    return fault;
}

const char *check_content(const struct segment *segment, const struct entry *entry)
{
    if (entry->checksum != entry_checksum(entry) ||
        entry->rank.hash != segment_hash(segment, entry_key(entry)))
        return "an object's key or head has been overwritten";
    const struct body *body = entry_body(&segment->pool, entry);
    if (!entry->meta.on_disk && body->state == BODY_COMPLETE &&
        body->checksum != body_checksum(&segment->pool, entry))
        return "an object's body has been overwritten";
    return NULL;
}
