/* Records a finished request in the worker's slot and the access log, and counts tunnels. */
#include "server/log/record.h"

#include "server/io/stream.h"
#include "server/log/access_log.h"
#include "server/log/log_line.h"
#include "server/request/context.h"
#include "shm/base/clock.h"

/* Sums up the outcome in the one word that the console shows. The first match wins. */
static enum verdict verdict_of(const struct reply *reply)
{
    const struct outcome *outcome = &reply->outcome;
    if (outcome->handling == HANDLED_HIT && !outcome->stale)
        return VERDICT_HIT;
    if (outcome->error_type)
        return reply->status == 403 || reply->status == 407 ? VERDICT_DENIED : VERDICT_ERROR;
    if (outcome->handling == HANDLED_HERE || outcome->handling == HANDLED_TUNNEL)
        return outcome->handling == HANDLED_HERE ? VERDICT_LOCAL : VERDICT_TUNNEL;
    if (outcome->stale || outcome->served_on_error)
        return VERDICT_STALE;
    if (outcome->collapsed)
        return VERDICT_SHARED;
    if (outcome->forward_status == 304)
        return VERDICT_RENEWED;
    return outcome->stored && !outcome->uncacheable_reason ? VERDICT_STORED : VERDICT_PASSED;
}

/* Copies as much of `text` as fits, with a NUL only if there is room. Returns the length copied. */
static size_t copy_text(char *place, size_t size, struct span text)
{
    size_t length = text.length < size ? text.length : size;
    memcpy(place, text.data, length);
    if (length < size)
        place[length] = '\0';
    return length;
}

/* Adds to the figures of a CONNECT's host. Upgraded connections and relays are left out. */
static void count_tunnel(const struct reply *reply, uint64_t bytes, bool is_new)
{
    char host[HOST_LENGTH_MAX + 1];
    if (reply->request->method != METHOD_CONNECT ||
        reply->request->client.listener->service == SERVICE_RELAY)
        return;
    authority_host_text(
        &(struct authority){.host = host_without_dot(reply->request->url.authority.host)}, host);
    struct tunnel_host *row = tunnel_host_find_or_add(proxy.store.slot->tunnels.hosts, host);
    row->bytes += bytes;
    row->tunnels += is_new;
    proxy_count(COUNT_tunnel_bytes, bytes);
}

static uint64_t uncounted_bytes(const struct reply *reply)
{
    uint64_t moved = reply->tunnel->received + reply->tunnel->sent;
    ASSERT(moved >= reply->tunnel_bytes);
    return moved - reply->tunnel_bytes;
}

void record_tunnel_progress(struct reply *reply)
{
    enum {
        STEP = 32 * 1024
    };
    /* Finding the host takes a search, so after the first byte, count only in large steps. */
    uint64_t bytes = uncounted_bytes(reply);
    if (bytes < (reply->tunnel_bytes ? STEP : 1))
        return;
    count_tunnel(reply, bytes, reply->tunnel_bytes == 0);
    reply->tunnel_bytes += bytes;
}

void record_exchange(const struct reply *reply, int64_t began_ns)
{
    static struct buffer shown_url; /* copied out at once, so no two uses overlap */
    const struct request *request = reply->request;
    const struct outcome *outcome = &reply->outcome;
    struct traffic *traffic = &proxy.store.slot->traffic;
    int64_t now_ns = clock_ns();
    int64_t elapsed_us = (now_ns - began_ns) / 1000;

    struct logged_request *logged_request = traffic_next(traffic);
    logged_request->ended_ms = now_ns / 1000000;
    logged_request->bytes = reply_delivered_bytes(reply, true);
    memcpy(logged_request->client, &request->client.address, sizeof logged_request->client);
    logged_request->elapsed_us = elapsed_us < UINT32_MAX ? (uint32_t)elapsed_us : UINT32_MAX;
    logged_request->status = (uint16_t)reply->status;
    logged_request->verdict = (uint8_t)verdict_of(reply);
    logged_request->uncacheable_reason = (uint8_t)outcome->uncacheable_reason;
    copy_text(logged_request->method, sizeof logged_request->method, request->head.method);
    logged_request->is_http2 = request->head.is_http2;
    logged_request->url_length =
        (uint8_t)copy_text(logged_request->url, sizeof logged_request->url,
                           log_shown_url(request, buffer_span(&request->key), &shown_url));
    copy_text(logged_request->error, sizeof logged_request->error,
              span_from(proxy_error_name(outcome->error_type)));
    traffic_commit(traffic);
    if (reply->tunnel)
        count_tunnel(reply, uncounted_bytes(reply), reply->tunnel_bytes == 0);

    ASSERT(outcome->uncacheable_reason < UNCACHEABLE_REASONS);
    traffic->uncacheable_counts[outcome->uncacheable_reason]++;
    /* How long a tunnel lasts says nothing about latency. */
    if (outcome->handling != HANDLED_TUNNEL && !request->opens_inspection)
        latencies_add(&traffic->latencies[outcome_is_hit(outcome) ? LATENCY_HIT : LATENCY_OTHER],
                      logged_request->elapsed_us);
    log_exchange(reply, elapsed_us);
}
