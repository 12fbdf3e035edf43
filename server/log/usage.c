/* Adds a reply's bytes to the worker's usage table, from which the master collects them. */
#include "server/log/usage.h"

#include <stdio.h>
#define XXH_INLINE_ALL
#include <xxhash.h>

#include "server/request/context.h"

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
    const struct request *request = reply->request;
    const struct outcome *outcome = &reply->outcome;
    /* Our own pages are not counted. A downstream cache counts the requests of its own clients. */
    if (outcome->handling == HANDLED_HERE || !request_is_reported_here(request))
        return;
    uint64_t more = bytes > counted->bytes && !outcome->error_type ? bytes - counted->bytes : 0;
    struct usage usage = {.figures = {
                              [USAGE_REQUESTS] = has_ended,
                              [USAGE_HITS] = has_ended && outcome_is_hit(outcome),
                              [USAGE_BYTES] = more,
                              [USAGE_SAVED_BYTES] = outcome_saved_bytes(outcome) ? more : 0,
                          }};
    struct span host = host_without_dot(request->url.authority.host);
    const void *address = &request->client.address;
    counted->bytes += more;
    count(USAGE_HOST, host, write_lower, &usage);
    count(USAGE_CLIENT, (struct span){address, sizeof request->client.address}, write_address,
          &usage);
    if (request->mirror_name)
        count(USAGE_REGISTRY, span_from(request->mirror_name), write_lower, &usage);
    if (reply->uncacheable_reason == UNCACHEABLE_TOO_LARGE ||
        outcome->uncacheable_reason == UNCACHEABLE_TOO_LARGE)
        count_too_large(reply, counted);
    else if (reply->tunnel && request->method == METHOD_CONNECT &&
             request->client.listener->service != SERVICE_RELAY)
        count(USAGE_TUNNELLED, host, write_lower, &usage);
}
