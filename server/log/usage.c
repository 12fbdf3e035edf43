/* Adds bytes to the worker's counters, and to its usage table, from which the master collects them.
 */
#include "server/log/usage.h"

#include <stdio.h>
#define XXH_INLINE_ALL
#include <xxhash.h>

#include "server/request/context.h"
#include "server/request/feature.h"

/* The client under which the proxy's own fetches are counted. */
#define OWN_NAME "(cachectld)"

/* Turns a key into the name of its row. Only a key that has no row yet needs a name, so most
 * requests pay only for the hash. */
typedef void name_writer(struct span key, char name[static USAGE_NAME_SIZE]);

static void write_lower(struct span key, char name[static USAGE_NAME_SIZE])
{
    key = span_at_most(key, USAGE_NAME_SIZE - 1);
    for (size_t i = 0; i < key.length; i++)
        name[i] = ascii_lower(key.data[i]);
    name[key.length] = '\0';
}

static void write_address(struct span key, char name[static USAGE_NAME_SIZE])
{
    ASSERT(key.length == sizeof(struct in6_addr));
    const void *address = key.data;
    client_text(address, name);
}

static inline void count(enum usage_kind kind, struct span key, name_writer *write,
                         const struct usage *usage)
{
    struct usage_table *table = &proxy.store.slot->usage;
    uint64_t hash = XXH3_64bits_withSeed(key.data, key.length, proxy.segment->seed + kind);
    struct usage_row *row = usage_find(table, hash);
    if (!row) {
        char name[USAGE_NAME_SIZE];
        write(key, name);
        row = usage_assign_row(table, hash, kind, name);
    }
    usage_row_add(row, usage);
}

/* Adds `usage` to each view of the savings, so that all of them have the same total. */
static void count_everywhere(const struct request *request, const struct usage *usage)
{
    const void *address = &request->client.address;
    const uint64_t *figures = usage->figures;
    count(USAGE_HOST, host_without_dot(request->url.authority.host), write_lower, usage);
    if (request->client.is_proxy_itself)
        count(USAGE_CLIENT, SPAN(OWN_NAME), write_lower, usage);
    else
        count(USAGE_CLIENT, (struct span){address, sizeof request->client.address}, write_address,
              usage);
    if (request->mirror_name) {
        count(USAGE_REGISTRY, span_from(request->mirror_name), write_lower, usage);
        FOR_EACH_HOOK (feature, count_mirrored)
            feature->count_mirrored(request->mirror_name, usage);
    }
    proxy_count(COUNT_delivered_bytes, figures[USAGE_BYTES]);
    proxy_count(COUNT_fetched_bytes, figures[USAGE_FETCHED_BYTES]);
    proxy_count(COUNT_undelivered_bytes, figures[USAGE_UNDELIVERED_BYTES]);
}

void usage_count_fetched(struct request *request, uint64_t bytes)
{
    struct fetched_bytes *fetched = &request->fetched;
    fetched->unmatched += fetched->has_client ? bytes : 0;
    if (bytes == 0 || (fetched->has_client && !request_is_reported_here(request)))
        return;
    struct usage usage = {.figures = {[USAGE_FETCHED_BYTES] = bytes,
                                      [USAGE_UNDELIVERED_BYTES] = fetched->has_client ? 0 : bytes}};
    count_everywhere(request, &usage);
    if (fetched->is_abandoned)
        count(USAGE_ABANDONED, SPAN(""), write_lower, &usage);
}

/* Matches `delivered` more bytes of a reply with those that were fetched for it, and returns what
 * is to be counted for them. */
static struct usage match_delivered(const struct reply *reply, uint64_t delivered, bool has_ended)
{
    struct fetched_bytes *fetched = &reply->request->fetched;
    uint64_t matched = delivered < fetched->unmatched ? delivered : fetched->unmatched;
    uint64_t undelivered = has_ended ? fetched->unmatched - matched : 0;
    struct usage usage = {.figures = {[USAGE_UNDELIVERED_BYTES] = undelivered}};
    uint64_t *figures = usage.figures;
    fetched->unmatched -= matched + undelivered;
    if (request_is_reported_here(reply->request)) {
        figures[USAGE_BYTES] = delivered;
        proxy_count(COUNT_hit_bytes, delivered - matched);
        proxy_count(COUNT_miss_bytes, matched);
    } else if (reply->outcome.is_fetched_for_cache) {
        /* That cache counts all as fetched, so what we had in store is a saving of ours. */
        figures[USAGE_BYTES] = delivered - matched;
        figures[USAGE_FETCHED_BYTES] = undelivered;
        proxy_count(COUNT_hit_bytes, delivered - matched);
    } else {
        /* That cache counts nothing as fetched. */
        figures[USAGE_FETCHED_BYTES] = figures[USAGE_UNDELIVERED_BYTES] = matched + undelivered;
    }
    return usage;
}

/* Counts bytes of an object that is too large to store, by its size band. A body of unknown length
 * turns out too large only partway through, so its earlier bytes are counted then as well. */
static void count_too_large(const struct reply *reply, struct counted_bytes *counted)
{
    ASSERT(counted->too_large_bytes <= counted->bytes);
    char band[4];
    uint64_t size = reply->length != LENGTH_UNKNOWN ? reply->length : counted->bytes;
    snprintf(band, sizeof band, "%u", size_band(size));
    count(USAGE_TOO_LARGE, span_from(band), write_lower,
          &(struct usage){.figures = {[USAGE_BYTES] = counted->bytes - counted->too_large_bytes}});
    counted->too_large_bytes = counted->bytes;
}

void usage_count(const struct reply *reply, struct counted_bytes *counted, uint64_t bytes,
                 bool has_ended)
{
    struct request *request = reply->request;
    const struct outcome *outcome = &reply->outcome;
    /* Our own pages are not counted, and neither are our error pages' bytes. */
    bool is_own_page = outcome->handling == HANDLED_HERE;
    uint64_t more =
        bytes > counted->bytes && !is_own_page && !outcome->error_type ? bytes - counted->bytes : 0;
    counted->bytes += more;
    struct usage usage =
        reply->tunnel
            ? (struct usage){.figures = {[USAGE_BYTES] = more, [USAGE_FETCHED_BYTES] = more}}
            : match_delivered(reply, more, has_ended);
    /* A downstream cache counts the requests of its own clients. */
    bool is_reported = !is_own_page && request_is_reported_here(request);
    usage.figures[USAGE_REQUESTS] = has_ended && is_reported;
    usage.figures[USAGE_HITS] = has_ended && is_reported && outcome_is_hit(outcome);
    request->fetched.has_client = !has_ended;
    if (!usage_is_empty(&usage))
        count_everywhere(request, &usage);
    if (!is_reported)
        return;
    if (reply->uncacheable_reason == UNCACHEABLE_TOO_LARGE ||
        outcome->uncacheable_reason == UNCACHEABLE_TOO_LARGE)
        count_too_large(reply, counted);
    else if (reply->tunnel && request->method == METHOD_CONNECT &&
             request->client.listener->service != SERVICE_RELAY)
        count(USAGE_TUNNELLED, host_without_dot(request->url.authority.host), write_lower, &usage);
}
