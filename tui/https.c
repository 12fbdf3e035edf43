#include "tui/https.h"

#include <stdlib.h>

#include "shm/base/array.h"
#include "shm/base/clock.h"
#include "shm/text/words.h"

static int compare_most_bytes_first(const void *left, const void *right)
{
    uint64_t a = ((const struct tunnel_host *)left)->bytes;
    uint64_t b = ((const struct tunnel_host *)right)->bytes;
    return (a < b) - (a > b);
}

static int compare_latest_first(const void *left, const void *right)
{
    int64_t a = ((const struct certificate_refusal *)left)->last_ms;
    int64_t b = ((const struct certificate_refusal *)right)->last_ms;
    return (a < b) - (a > b);
}

static void add_host(struct https *https, struct tunnel_host host)
{
    text_keep_ascii(host.name, sizeof host.name);
    for (struct tunnel_host *existing = https->hosts; existing < https->hosts + https->host_count;
         existing++) {
        if (existing->hash == host.hash) {
            existing->bytes += host.bytes;
            existing->tunnels += host.tunnels;
            return;
        }
    }
    if (host.hash != 0)
        ARRAY_APPEND(https->hosts, https->host_count) = host;
}

static void add_refusal(struct https *https, struct certificate_refusal refusal)
{
    text_keep_ascii(refusal.host, sizeof refusal.host);
    text_keep_ascii(refusal.reason, sizeof refusal.reason);
    for (struct certificate_refusal *existing = https->refusals;
         existing < https->refusals + https->refusal_count; existing++) {
        if (memcmp(existing->client, refusal.client, sizeof refusal.client) == 0 &&
            strcmp(existing->host, refusal.host) == 0) {
            refusal.count = existing->count += refusal.count;
            *existing = refusal.last_ms > existing->last_ms ? refusal : *existing;
            return;
        }
    }
    if (refusal.count != 0)
        ARRAY_APPEND(https->refusals, https->refusal_count) = refusal;
}

void https_read(struct https *https, const struct segment *segment)
{
    https->host_count = https->refusal_count = 0;
    https->authority_ends_at = segment->header->live.authority_ends_at;
    for (uint32_t slot = 0; slot < segment_slots_used(segment); slot++) {
        const struct tunnel_records *records = &segment->slots[slot].tunnels;
        for (size_t i = 0; i < TUNNEL_HOSTS; i++)
            add_host(https, records->hosts[i]);
        for (size_t i = 0; i < CERTIFICATE_REFUSALS; i++)
            add_refusal(https, records->refusals[i]);
        qsort(https->hosts, https->host_count, sizeof *https->hosts, compare_most_bytes_first);
        qsort(https->refusals, https->refusal_count, sizeof *https->refusals, compare_latest_first);
        https->host_count = https->host_count < HTTPS_ROWS ? https->host_count : HTTPS_ROWS;
        https->refusal_count =
            https->refusal_count < HTTPS_ROWS ? https->refusal_count : HTTPS_ROWS;
    }
}

void https_add_json(json_t *stats, const struct segment *segment)
{
    static struct https https;
    json_t *hosts = json_array();
    json_t *refusals = json_array();
    https_read(&https, segment);
    for (const struct tunnel_host *host = https.hosts; host < https.hosts + https.host_count;
         host++)
        json_array_append_new(hosts, json_pack("{ss sI sI}", "host", host->name, "bytes",
                                               (json_int_t)host->bytes, "tunnels",
                                               (json_int_t)host->tunnels));
    for (const struct certificate_refusal *each = https.refusals;
         each < https.refusals + https.refusal_count; each++) {
        char client[64];
        client_text(each->client, client);
        json_array_append_new(
            refusals,
            json_pack("{ss ss sI ss sI}", "client", client, "host", each->host, "count",
                      (json_int_t)each->count, "reason", each->reason, "seconds_ago",
                      (json_int_t)(((uint64_t)clock_ms() - (uint64_t)each->last_ms) / 1000)));
    }
    json_object_set_new(stats, "tunnel_hosts", hosts);
    json_object_set_new(stats, "refusing_clients", refusals);
    json_object_set_new(stats, "authority_expires",
                        https.authority_ends_at ? json_integer(https.authority_ends_at)
                                                : json_null());
}
