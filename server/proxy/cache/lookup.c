#include "server/proxy/cache/lookup.h"

#include "server/http/validators.h"
#include "server/http/vary.h"
#include "server/proxy/cache/parts.h"
#include "server/proxy/proxy.h"

/* A range that begins further than this beyond a running fetch is quicker to fetch by itself. */
enum {
    AHEAD_MAX = 1024 * 1024
};

static struct head scratch_head;

/* The least range that holds all that the request wants of `entry`'s representation. */
static struct range wanted_of(const struct request *request, const struct entry *entry,
                              size_t *range_count)
{
    uint64_t total = stored_total(entry);
    struct ranges ranges;
    *range_count = 0;
    if (request->method != METHOD_GET || total == LENGTH_UNKNOWN ||
        ranges_of_request(&request->head, total, &ranges) != RANGE_PARTS ||
        (request->head.present & HAS(IF_RANGE) &&
         !validators_allow_range(&request->head, stored_head(entry, &scratch_head), time(NULL))))
        return (struct range){0, total};
    struct range hull = ranges.items[0];
    for (size_t i = 1; i < ranges.count; i++) {
        hull.start = ranges.items[i].start < hull.start ? ranges.items[i].start : hull.start;
        hull.end = ranges.items[i].end > hull.end ? ranges.items[i].end : hull.end;
    }
    *range_count = ranges.count;
    return hull;
}

static bool has_wanted_bytes(const struct request *request, const struct entry *entry)
{
    const struct body *body = body_of(entry);
    enum body_state state = body->state;
    if (state == BODY_ABANDONED)
        return false;
    if (state == BODY_COMPLETE && !entry_is_part(entry))
        return true;
    size_t range_count;
    struct range wanted = wanted_of(request, entry, &range_count);
    if (entry_is_part(entry) && !range_covers(stored_range(entry), wanted))
        return false;
    return state == BODY_COMPLETE ||
           (range_count <= 1 &&
            wanted.start <= entry_part(entry).offset + body->filled + AHEAD_MAX);
}

static bool can_be_completed(const struct request *request, const struct entry *part)
{
    return request->method == METHOD_GET &&
           !(request->head.present & (HAS(RANGE) | CACHE_CONDITIONS)) && entry_is_part(part) &&
           entry_part(part).offset == 0 && body_of(part)->state == BODY_COMPLETE &&
           entry_part(part).total <= live_settings()->max_object &&
           validators_strong(stored_head(part, &scratch_head), time(NULL)).length > 0;
}

static enum usability usability_of(const struct entry *entry, const struct request *request)
{
    struct freshness freshness = stored_freshness(entry, request);
    if (!live_settings()->offline)
        return freshness_usability(&freshness, &request->asked);
    /* Another node has the origin to turn to. */
    if (request->guest)
        return is_fresh(&freshness) ? freshness_usability(&freshness, &request->asked)
                                    : UNUSABLE_STALE;
    return freshness.doubt == DOUBT_OUTDATED ? UNUSABLE_STALE : USABLE;
}

/* Returns true if the search is over. */
static bool consider(const struct request *request, struct entry *entry, struct lookup *lookup)
{
    if (!has_wanted_bytes(request, entry)) {
        lookup->handling = FORWARD_PARTIAL;
        if (!lookup->entry && can_be_completed(request, entry))
            lookup->entry = entry;
        return false;
    }
    enum usability usability = usability_of(entry, request);
    bool renewable = !entry_is_part(entry) && body_of(entry)->state == BODY_COMPLETE;
    if (usability == USABLE || (usability == USABLE_WHILE_REVALIDATING && !entry_is_part(entry))) {
        *lookup = (struct lookup){HANDLED_HIT, entry, usability != USABLE && renewable, 0};
        return true;
    }
    *lookup = (struct lookup){.handling = usability == UNUSABLE_BY_REQUEST ? FORWARD_REQUEST
                                                                           : FORWARD_STALE,
                              .entry = renewable ? entry : NULL};
    return !entry_is_part(entry);
}

static struct lookup choose(const struct request *request, const struct found *found)
{
    struct lookup lookup = {.handling = FORWARD_URI_MISS};
    for (size_t i = 0; i < found->count; i++) {
        struct entry *entry = found->entries[i];
        if (stored_suits(entry, request)) {
            if (stored_is_allowed(entry, request) && consider(request, entry, &lookup))
                break;
        } else if (entry->scope == request->scope && lookup.handling == FORWARD_URI_MISS) {
            lookup.handling = FORWARD_VARY_MISS;
        }
    }
    return lookup;
}

static bool join_wanted_parts(const struct request *request, const struct found *found)
{
    size_t range_count;
    for (size_t i = 0; i < found->count; i++)
        if (entry_is_part(found->entries[i]) && stored_suits(found->entries[i], request))
            return parts_join(request, found, wanted_of(request, found->entries[i], &range_count));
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

struct lookup lookup_request(const struct request *request)
{
    struct bytes key = bytes_of(buffer_span(&request->key));
    struct found found;
    store_lookup(&proxy.store, key, request->hash, &found);
    struct lookup lookup = choose(request, &found);
    if (lookup.handling == FORWARD_PARTIAL && join_wanted_parts(request, &found)) {
        store_release_found(&proxy.store, &found);
        store_lookup(&proxy.store, key, request->hash, &found);
        lookup = choose(request, &found);
    }
    if (lookup.handling != HANDLED_HIT || lookup.needs_refresh)
        lookup.fetch_id = fetch_id_of(request, &found, !lookup.needs_refresh);
    entry_hold(lookup.entry);
    store_release_found(&proxy.store, &found);
    return lookup;
}
