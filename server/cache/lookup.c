#include "server/cache/lookup.h"

#include "server/cache/parts.h"
#include "server/cache/update.h"
#include "server/http/validators.h"
#include "server/http/vary.h"
#include "server/request/context.h"
#include "server/request/feature.h"
#include "server/request/scratch.h"
#include "shm/store/hit_for_miss.h"
#include "shm/store/index.h"

/* A range that begins further than this beyond a running fetch is quicker to fetch by itself. */
enum {
    AHEAD_MAX = 1024 * 1024
};

enum search {
    SEARCH_ON,
    SEARCH_OVER,
};

/* Does an entry of a tier that is not sparse have the bytes that the request wants, or will it have
 * them soon? */
static bool covers_request(const struct request *request, const struct entry *entry)
{
    const struct body *body = body_of(entry);
    bool is_complete = body->state == BODY_COMPLETE;
    if (is_complete && !entry_is_part(entry))
        return true;
    struct ranges wanted = stored_requested_ranges(entry, request);
    if (wanted.count == 0)
        return !entry_is_part(entry);
    if (entry_is_part(entry) && !range_covers(stored_range(entry), ranges_hull(&wanted)))
        return false;
    return is_complete ||
           (wanted.count == 1 &&
            wanted.items[0].start <= entry_part(entry).offset + body->filled + AHEAD_MAX);
}

struct range lookup_gap(const struct request *request, const struct entry *entry)
{
    const struct tier *tier = tier_of(entry);
    struct range gap = {0};
    if (!tier->is_sparse || stored_length(entry) == LENGTH_UNKNOWN)
        return gap;
    struct ranges wanted = stored_requested_ranges(entry, request);
    for (size_t i = 0; i < wanted.count && gap.end == 0; i++)
        gap = tier->find_gap(entry, wanted.items[i]);
    /* A redirect may lead each request to another mirror, whose bytes cannot be joined to this
     * one's. So all the rest is fetched at once. */
    if (gap.end > 0 && gap.end < ranges_hull(&wanted).end &&
        stored_provenance(entry).redirects.length > 0)
        gap.end = stored_length(entry);
    return gap;
}

/* Returns the range that would complete a stored part, if the part is the start of its whole and
 * the request wants all the rest. Otherwise the range is empty, and the request goes forward as it
 * is. */
static struct range rest_of_part(const struct request *request, const struct entry *part)
{
    if (!entry_is_part(part) || entry_part(part).offset > 0 ||
        request->head.present & CACHE_CONDITIONS || body_of(part)->state != BODY_COMPLETE ||
        !tier_of(part)->accepts_length(entry_part(part).total))
        return (struct range){0};
    struct range rest = {stored_length(part), entry_part(part).total};
    struct ranges wanted = stored_requested_ranges(part, request);
    return wanted.count == 1 && range_covers(wanted.items[0], rest) ? rest : (struct range){0};
}

/* Returns false if `entry` lacks bytes that the request wants. `lookup` then says FORWARD_PARTIAL,
 * and names the entry and its gap if that can be filled. Filling a gap in place is preferred to
 * completing a part, which takes a copy. */
static bool check_wanted_bytes(const struct request *request, struct entry *entry,
                               struct lookup *lookup)
{
    bool is_sparse = tier_of(entry)->is_sparse;
    if (!is_sparse && covers_request(request, entry))
        return true;
    struct range gap = is_sparse ? lookup_gap(request, entry) : rest_of_part(request, entry);
    if (is_sparse && gap.end == 0)
        return true;
    lookup->handling = FORWARD_PARTIAL;
    if (gap.end > 0 && (!lookup->entry || is_sparse) && !request->directives.no_store &&
        stored_has_strong_validator(entry)) {
        lookup->entry = entry;
        lookup->gap = gap;
    }
    return false;
}

/* Without a strong validator, nothing can prove that missing bytes are of the same version. */
static bool has_unfillable_gap(const struct entry *entry)
{
    const struct tier *tier = tier_of(entry);
    if (!tier->is_sparse)
        return false;
    uint64_t length = stored_length(entry);
    return length != LENGTH_UNKNOWN && stored_has_gap(entry, (struct range){0, length}) &&
           !stored_has_strong_validator(entry);
}

/* In offline mode, any copy is used, however stale, unless a purge forces its revalidation. A
 * client that can ask the origin itself gets only fresh copies. */
static enum usability usability_of(const struct entry *entry, const struct request *request)
{
    struct freshness freshness = stored_freshness(entry, request);
    if (!live_settings()->offline)
        return freshness_usability(&freshness, &request->directives);
    if (request_has_fallback(request))
        return is_fresh(&freshness) ? freshness_usability(&freshness, &request->directives)
                                    : UNUSABLE_STALE;
    return freshness.revalidation == REVALIDATION_REQUIRED ? UNUSABLE_STALE : USABLE;
}

/* Writes into `lookup` what an entry of the request's variant is good for. */
static enum search consider_entry(const struct request *request, struct entry *entry,
                                  struct lookup *lookup)
{
    if (has_unfillable_gap(entry)) {
        if (!live_settings()->offline)
            update_remove_entry(entry);
        return SEARCH_ON;
    }
    if (body_of(entry)->state == BODY_ABANDONED || !stored_is_allowed(entry, request) ||
        !check_wanted_bytes(request, entry, lookup))
        return SEARCH_ON;
    enum usability usability = usability_of(entry, request);
    bool is_renewable = !entry_is_part(entry) && body_of(entry)->state == BODY_COMPLETE;
    if (usability == USABLE || (usability == USABLE_WHILE_REVALIDATING && !entry_is_part(entry))) {
        *lookup = (struct lookup){.handling = HANDLED_HIT,
                                  .entry = entry,
                                  .needs_refresh = usability != USABLE && is_renewable};
        return SEARCH_OVER;
    }
    *lookup = (struct lookup){.handling = usability == UNUSABLE_BY_REQUEST ? FORWARD_REQUEST
                                                                           : FORWARD_STALE,
                              .entry = is_renewable ? entry : NULL};
    /* A stale part says nothing about the whole, which may be stored as well. */
    return entry_is_part(entry) ? SEARCH_ON : SEARCH_OVER;
}

/* Pins the entries of the request's key in `found`, and considers them from the newest on. */
static enum search search_tier(const struct tier *tier, const struct request *request,
                               struct found_entries *found, struct lookup *lookup)
{
    store_lookup(tier->store, bytes_of(buffer_span(&request->key)), request->hash, found);
    for (size_t i = 0; i < found->count; i++) {
        struct entry *entry = found->entries[i];
        if (stored_matches_variant(entry, request)) {
            if (consider_entry(request, entry, lookup) == SEARCH_OVER)
                return SEARCH_OVER;
        } else if (entry->scope == request->scope && lookup->handling == FORWARD_URI_MISS) {
            lookup->handling = FORWARD_VARY_MISS;
        }
    }
    return SEARCH_ON;
}

/* Returns true if parts in `found` have been joined into an entry that has all the wanted bytes. */
static bool join_wanted_parts(const struct request *request, const struct found_entries *found)
{
    for (size_t i = 0; i < found->count; i++) {
        if (entry_is_part(found->entries[i]) &&
            stored_matches_variant(found->entries[i], request)) {
            struct ranges wanted = stored_requested_ranges(found->entries[i], request);
            return wanted.count > 0 && parts_join(request, found, ranges_hull(&wanted));
        }
    }
    return false;
}

/* Requests share a fetch if they agree in key, scope and range, and in the fields by which a stored
 * reply has varied. A refresh is always of the whole, so there the range does not count. */
static uint64_t cache_lock_key_of(const struct request *request, const struct found_entries *found,
                                  bool is_refresh)
{
    SCRATCH_BUFFER(text);
    buffer_add_number(text, request->scope);
    if (!is_refresh)
        buffer_add(text, head_value(&request->head, FIELD_RANGE));
    for (size_t i = 0; i < found->count; i++) {
        if (found->entries[i]->scope == request->scope) {
            vary_write_like(text, &request->head, span_of(entry_variant(found->entries[i])));
            break;
        }
    }
    return XXH3_64bits_withSeed(text->data, text->length, request->hash);
}

void lookup_prefetch(const struct request *request)
{
    __builtin_prefetch(index_bucket(proxy.segment, request->hash));
    hit_for_miss_prefetch(proxy.segment, request->hash);
}

struct lookup lookup_request(const struct request *request)
{
    struct lookup lookup = {.handling = FORWARD_URI_MISS};
    struct found_entries found[TIERS_MAX];
    const struct found_entries *first_found = NULL;
    size_t level = 0;
    for (enum search search = SEARCH_ON; search == SEARCH_ON && tiers[level]; level++) {
        ASSERT(level < TIERS_MAX);
        search = search_tier(tiers[level], request, &found[level], &lookup);
        if (lookup.handling == FORWARD_PARTIAL && join_wanted_parts(request, &found[level])) {
            store_release_found(tiers[level]->store, &found[level]);
            lookup = (struct lookup){.handling = FORWARD_URI_MISS};
            search = search_tier(tiers[level], request, &found[level], &lookup);
        }
        if (!first_found || first_found->count == 0)
            first_found = &found[level];
    }
    ASSERT(first_found);
    ASSERT(lookup.entry || (lookup.handling != HANDLED_HIT && lookup.gap.end == 0));
    if (lookup.handling != HANDLED_HIT || lookup.needs_refresh)
        lookup.cache_lock_key = cache_lock_key_of(request, first_found, lookup.needs_refresh);
    entry_hold(lookup.entry);
    for (size_t i = 0; i < level; i++)
        store_release_found(tiers[i]->store, &found[i]);
    return lookup;
}

struct lookup lookup_for_fetch(struct request *request)
{
    struct lookup lookup = lookup_request(request);
    FOR_EACH_HOOK (feature, looked_up)
        feature->looked_up(request, &lookup);
    return lookup;
}

bool lookup_could_use(const struct request *request, const struct entry *entry)
{
    return stored_matches_scope_and_zone(entry, request) && stored_is_allowed(entry, request) &&
           body_of(entry)->state != BODY_ABANDONED && !entry_is_part(entry) &&
           lookup_gap(request, entry).end == 0;
}

void lookup_offer_partial(const struct request *request, struct entry *entry, struct lookup *lookup)
{
    struct lookup partial = {.cache_lock_key = lookup->cache_lock_key};
    ASSERT(!lookup->entry);
    if (!stored_matches_scope_and_zone(entry, request) || !stored_is_allowed(entry, request) ||
        check_wanted_bytes(request, entry, &partial) || !partial.entry)
        return;
    *lookup = partial;
    entry_hold(entry);
}

struct entry *lookup_whole_of(const struct tier *tier, const struct request *request,
                              const struct head *reply, const struct provenance *provenance,
                              uint64_t total)
{
    SCRATCH_HEAD(head);
    struct found_entries found;
    struct entry *whole = NULL;
    ASSERT(tier->is_sparse);
    store_lookup(tier->store, bytes_of(buffer_span(&request->key)), request->hash, &found);
    for (size_t i = 0; i < found.count && !whole; i++) {
        struct entry *entry = found.entries[i];
        if (stored_matches_variant(entry, request) && stored_is_allowed(entry, request) &&
            stored_length(entry) == total && stored_has_same_final_url(entry, provenance) &&
            validators_prove_same(reply, stored_head(entry, head), time(NULL)))
            whole = entry_hold(entry);
    }
    store_release_found(tier->store, &found);
    return whole;
}

struct entry *lookup_continuation(const struct entry *outgrown)
{
    const struct tier *lower = tier_below(tier_of(outgrown));
    struct found_entries found;
    struct entry *rest = NULL;
    if (!lower)
        return NULL;
    store_lookup(lower->store, entry_key(outgrown), outgrown->rank.hash, &found);
    for (size_t i = 0; i < found.count && !rest; i++) {
        struct entry *entry = found.entries[i];
        if (entry->meta.requested_ns == outgrown->meta.requested_ns &&
            entry->scope == outgrown->scope &&
            bytes_equal(entry_variant(entry), entry_variant(outgrown)) &&
            bytes_equal(entry_head(entry), entry_head(outgrown)))
            rest = entry_hold(entry);
    }
    store_release_found(lower->store, &found);
    return rest;
}
