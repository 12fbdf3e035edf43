#include "server/log/usage.h"

#include <stdio.h>
#define XXH_INLINE_ALL
#include <xxhash.h>

#include "server/request/context.h"

/* A name is written out only when it has no row, so most requests pay only for the hash. */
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

/* A body of unknown length is found to be too large only on its way. */
static void count_too_large(const struct reply *reply, struct counted_bytes *counted)
{
    char band[4];
    uint64_t size = reply->length != LENGTH_UNKNOWN ? reply->length : counted->bytes;
    snprintf(band, sizeof band, "%u", size_band(size));
    count(USAGE_TOO_LARGE, span_from(band), write_lower,
          &(struct usage){{[USAGE_BYTES] = counted->bytes - counted->too_large_bytes}});
    counted->too_large_bytes = counted->bytes;
}

static bool could_be_inspected(const struct reply *reply)
{
    return reply->tunnel && reply->request->method == METHOD_CONNECT &&
           reply->request->client.listener->service != SERVICE_RELAY;
}

void usage_count(const struct reply *reply, struct counted_bytes *counted, uint64_t bytes,
                 bool has_ended)
{
    const struct request *request = reply->request;
    const struct outcome *outcome = &reply->outcome;
    /* Another node counts what it asks for on behalf of its clients. */
    if (outcome->handling == HANDLED_HERE || !request_is_reported_here(request))
        return;
    uint64_t more = bytes > counted->bytes && !outcome->error_type ? bytes - counted->bytes : 0;
    struct usage usage = {{has_ended, has_ended && outcome_is_hit(outcome), more,
                           outcome_saved_bytes(outcome) ? more : 0}};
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
    else if (could_be_inspected(reply))
        count(USAGE_TUNNELLED, host, write_lower, &usage);
}
