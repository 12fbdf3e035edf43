#include "server/cache/lookup.h"

#include "server/cache/parts.h"
#include "server/cache/update.h"
#include "server/http/validators.h"
#include "server/http/vary.h"
#include "server/request/context.h"

/* A range that begins further than this beyond a running fetch is quicker to fetch by itself. */
enum {
    AHEAD_MAX = 1024 * 1024
};

static struct head scratch_head;

static bool memory_has_wanted(const struct request *request, const struct entry *entry)
{
    const struct body *body = body_of(entry);
    bool is_complete = body->state == BODY_COMPLETE;
    if (is_complete && !entry_is_part(entry))
        return true;
    struct ranges wanted = stored_wanted(entry, request);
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
    struct ranges wanted = stored_wanted(entry, request);
    struct range gap = {0};
    for (size_t i = 0; i < wanted.count && gap.end == 0 && stored_length(entry) != LENGTH_UNKNOWN;
         i++)
        gap = tier->find_gap(entry, wanted.items[i]);
    /* A later request might be sent to another mirror, which cannot go on with this one's bytes. */
    if (gap.end > 0 && gap.end < ranges_hull(&wanted).end &&
        stored_provenance(entry).redirects.length > 0)
        gap.end = stored_length(entry);
    return gap;
}

/* Returns what is to be asked for, or nothing if the request is to go forward as it is. */
static struct range rest_of_part(const struct request *request, const struct entry *part)
{
    bool can_be_completed = request->method == METHOD_GET &&
                            !(request->head.present & (HAS(RANGE) | CACHE_CONDITIONS)) &&
                            entry_is_part(part) && entry_part(part).offset == 0 &&
                            body_of(part)->state == BODY_COMPLETE &&
                            entry_part(part).total <= live_settings()->max_object;
    return can_be_completed ? (struct range){stored_length(part), entry_part(part).total}
                            : (struct range){0};
}

/* Returns false if it lacks bytes that the request wants, having noted how they may be got. */
static bool has_wanted_bytes(const struct request *request, struct entry *entry,
                             struct lookup *lookup)
{
    struct range gap = entry->meta.on_disk ? lookup_gap(request, entry) : (struct range){0};
    if (entry->meta.on_disk ? gap.end == 0 : memory_has_wanted(request, entry))
        return true;
    if (!entry->meta.on_disk)
        gap = rest_of_part(request, entry);
    lookup->handling = FORWARD_PARTIAL;
    if (gap.end > 0 && (!lookup->entry || entry->meta.on_disk) && !request->asked.no_store &&
        stored_is_strong(entry)) {
        lookup->entry = entry;
        lookup->gap = gap;
    }
    return false;
}

/* Without a strong validator, nothing can prove that missing bytes are of the same version. */
static bool is_beyond_repair(const struct entry *entry)
{
    uint64_t length = stored_length(entry);
    return length != LENGTH_UNKNOWN && tier->find_gap(entry, (struct range){0, length}).end > 0 &&
           !stored_is_strong(entry);
}

static enum usability usability_of(const struct entry *entry, const struct request *request)
{
    struct freshness freshness = stored_freshness(entry, request);
    if (!live_settings()->offline)
        return freshness_usability(&freshness, &request->asked);
    /* Another node has the origin to turn to. */
    if (request->client.by_peer)
        return is_fresh(&freshness) ? freshness_usability(&freshness, &request->asked)
                                    : UNUSABLE_STALE;
    return freshness.revalidation == REVALIDATION_REQUIRED ? UNUSABLE_STALE : USABLE;
}

/* Returns true if the search is over. */
static bool consider(const struct request *request, struct entry *entry, struct lookup *lookup)
{
    if (entry->meta.on_disk && is_beyond_repair(entry)) {
        if (!live_settings()->offline)
            stored_remove(entry);
        return false;
    }
    if (body_of(entry)->state == BODY_ABANDONED || !stored_is_allowed(entry, request) ||
        !has_wanted_bytes(request, entry, lookup))
        return false;
    enum usability usability = usability_of(entry, request);
    bool renewable = !entry_is_part(entry) && body_of(entry)->state == BODY_COMPLETE;
    if (usability == USABLE || (usability == USABLE_WHILE_REVALIDATING && !entry_is_part(entry))) {
        *lookup =
            (struct lookup){HANDLED_HIT, entry, .needs_refresh = usability != USABLE && renewable};
        return true;
    }
    *lookup = (struct lookup){.handling = usability == UNUSABLE_BY_REQUEST ? FORWARD_REQUEST
                                                                           : FORWARD_STALE,
                              .entry = renewable ? entry : NULL};
    return !entry_is_part(entry);
}

/* Returns true if the search is over. */
static bool choose(const struct request *request, const struct found *found, struct lookup *lookup)
{
    for (size_t i = 0; i < found->count; i++) {
        struct entry *entry = found->entries[i];
        if (stored_suits(entry, request)) {
            if (consider(request, entry, lookup))
                return true;
        } else if (entry->scope == request->scope && lookup->handling == FORWARD_URI_MISS) {
            lookup->handling = FORWARD_VARY_MISS;
        }
    }
    return false;
}

static bool join_wanted_parts(const struct request *request, const struct found *found)
{
    for (size_t i = 0; i < found->count; i++) {
        if (entry_is_part(found->entries[i]) && stored_suits(found->entries[i], request)) {
            struct ranges wanted = stored_wanted(found->entries[i], request);
            return wanted.count > 0 && parts_join(request, found, ranges_hull(&wanted));
        }
    }
    return false;
}

static uint64_t fetch_id_of(const struct request *request, const struct found *found, bool ranged)
{
    static struct buffer text;
    text.length = 0;
    buffer_add_number(&text, request->scope);
    if (ranged)
        buffer_add(&text, head_value(&request->head, FIELD_RANGE));
    for (size_t i = 0; i < found->count; i++) {
        if (found->entries[i]->scope == request->scope) {
            vary_write_like(&text, &request->head, span_of(entry_variant(found->entries[i])));
            break;
        }
    }
    return XXH3_64bits_withSeed(text.data, text.length, request->hash);
}

static bool search_memory(const struct request *request, struct found *found, struct lookup *lookup)
{
    *lookup = (struct lookup){.handling = FORWARD_URI_MISS};
    store_lookup(&proxy.store, bytes_of(buffer_span(&request->key)), request->hash, found);
    return choose(request, found, lookup);
}

static void find_in_tier(struct bytes key, struct found *found)
{
    store_lookup(tier->index, key, segment_hash(tier->index->segment, key), found);
}

struct lookup lookup_request(const struct request *request)
{
    struct lookup lookup;
    struct found found;
    struct found in_tier;
    in_tier.count = 0;
    bool over = search_memory(request, &found, &lookup);
    if (lookup.handling == FORWARD_PARTIAL && join_wanted_parts(request, &found)) {
        store_release_found(&proxy.store, &found);
        over = search_memory(request, &found, &lookup);
    }
    if (!over && tier) {
        find_in_tier(bytes_of(buffer_span(&request->key)), &in_tier);
        choose(request, &in_tier, &lookup);
    }
    if (lookup.handling != HANDLED_HIT || lookup.needs_refresh)
        lookup.fetch_id =
            fetch_id_of(request, found.count ? &found : &in_tier, !lookup.needs_refresh);
    entry_hold(lookup.entry);
    store_release_found(&proxy.store, &found);
    if (in_tier.count > 0)
        store_release_found(tier->index, &in_tier);
    return lookup;
}

bool lookup_could_use(const struct request *request, const struct entry *entry)
{
    return stored_is_in_reach(entry, request) && stored_is_allowed(entry, request) &&
           body_of(entry)->state != BODY_ABANDONED && !entry_is_part(entry) &&
           (!entry->meta.on_disk || lookup_gap(request, entry).end == 0);
}

struct entry *lookup_whole_of(const struct request *request, const struct head *reply,
                              const struct provenance *provenance, uint64_t total)
{
    struct found found;
    struct entry *whole = NULL;
    find_in_tier(bytes_of(buffer_span(&request->key)), &found);
    for (struct entry **entry = found.entries; entry < found.entries + found.count && !whole;
         entry++)
        if (stored_suits(*entry, request) && stored_is_allowed(*entry, request) &&
            stored_length(*entry) == total && stored_is_from(*entry, provenance) &&
            validators_prove_same(reply, stored_head(*entry, &scratch_head), time(NULL)))
            whole = entry_hold(*entry);
    store_release_found(tier->index, &found);
    return whole;
}

struct entry *lookup_continuation(const struct entry *abandoned)
{
    struct found found;
    struct entry *rest = NULL;
    find_in_tier(entry_key(abandoned), &found);
    for (struct entry **entry = found.entries; entry < found.entries + found.count && !rest;
         entry++)
        if ((*entry)->meta.requested_ns == abandoned->meta.requested_ns &&
            (*entry)->scope == abandoned->scope &&
            bytes_equal(entry_variant(*entry), entry_variant(abandoned)) &&
            bytes_equal(entry_head(*entry), entry_head(abandoned)))
            rest = entry_hold(*entry);
    store_release_found(tier->index, &found);
    return rest;
}
