#include "server/origin/pool.h"

#include "server/access/access.h"
#include "server/io/memory.h"
#include "server/io/resolver.h"

enum {
    BUCKETS = 256,
    IDLE_MAX = 1024,
    IDLE_MS = 30 * 1000,
};

struct pooled {
    LIST_ENTRY(pooled) bucket;
    TAILQ_ENTRY(pooled) age;
    struct stream *stream;
    struct hop hop; /* whose host is in `host` */
    char host[HOST_LENGTH_MAX];
    int64_t since_ms, ready_ms;
};

static LIST_HEAD(bucket, pooled) buckets[BUCKETS];
static TAILQ_HEAD(, pooled) oldest_first = TAILQ_HEAD_INITIALIZER(oldest_first);
static size_t count;
static struct free_list free_list;

static struct bucket *bucket_of(const struct hop *hop)
{
    struct span host = hop->url.authority.host;
    size_t hash = url_port(&hop->url);
    for (size_t i = 0; i < host.length; i++)
        hash = hash * 31 + (unsigned char)ascii_lower(host.data[i]);
    return &buckets[hash % BUCKETS];
}

static struct stream *remove_pooled(struct pooled *pooled)
{
    struct stream *stream = pooled->stream;
    LIST_REMOVE(pooled, bucket);
    TAILQ_REMOVE(&oldest_first, pooled, age);
    count--;
    if (!free_list_keep(&free_list, pooled))
        free(pooled);
    return stream;
}

static void expire(struct timer *timer)
{
    struct pooled *oldest;
    while ((oldest = TAILQ_FIRST(&oldest_first)) && oldest->since_ms + IDLE_MS <= loop_now_ms())
        stream_close_idle(remove_pooled(oldest), NULL);
    if (oldest)
        timer_start(timer, oldest->since_ms + IDLE_MS - loop_now_ms());
}

static struct timer expiry = {.fire = expire};

/* Whatever a server sends unasked would be taken for the next reply. */
static void on_idle_stream(void *owner)
{
    struct pooled *pooled = owner;
    const struct stream *stream = pooled->stream;
    if (stream->input_length > 0 || stream->input_ended || stream->output_error)
        stream_close_idle(remove_pooled(pooled), NULL);
}

static bool has_moved(const struct pooled *pooled)
{
    char host[HOST_LENGTH_MAX + 1];
    if (!pooled->stream->by_name)
        return false;
    authority_host_text(&pooled->hop.url.authority, host);
    return resolver_has_moved(host, &pooled->stream->address);
}

static bool leads_to(const struct pooled *pooled, const struct hop *hop)
{
    return pooled->hop.client == hop->client && pooled->hop.via == hop->via &&
           (pooled->ready_ms <= loop_now_ms() || hop->client) &&
           hop->zones >> address_zone(&pooled->stream->address) & 1 &&
           url_same_origin(&pooled->hop.url, &hop->url) &&
           (hop->is_configured || !pooled->hop.is_configured ||
            !access_blocks_address(&pooled->stream->address));
}

struct stream *connection_pool_take(const struct hop *hop, int64_t most_idle_ms)
{
    for (struct pooled *pooled = LIST_FIRST(bucket_of(hop)), *next; pooled; pooled = next) {
        next = LIST_NEXT(pooled, bucket);
        if (!leads_to(pooled, hop))
            continue;
        /* A login is worth the risk that the server is just closing. */
        if (hop->client)
            return remove_pooled(pooled);
        if (!has_moved(pooled))
            return loop_now_ms() - pooled->since_ms <= most_idle_ms ? remove_pooled(pooled) : NULL;
        stream_close_idle(remove_pooled(pooled), NULL);
    }
    return NULL;
}

void connection_pool_close_for(uint64_t client)
{
    for (struct pooled *pooled = TAILQ_FIRST(&oldest_first), *next; pooled; pooled = next) {
        next = TAILQ_NEXT(pooled, age);
        if (pooled->hop.client == client)
            stream_close_idle(remove_pooled(pooled), NULL);
    }
}

void connection_pool_keep(const struct hop *hop, struct stream *stream, int64_t rest_ms)
{
    if (count == IDLE_MAX)
        stream_close_idle(remove_pooled(TAILQ_FIRST(&oldest_first)), NULL);
    struct pooled *pooled = free_list_take(&free_list, sizeof *pooled);
    pooled->stream = stream;
    pooled->hop = *hop;
    pooled->hop.url.authority.host.data =
        memcpy(pooled->host, hop->url.authority.host.data, hop->url.authority.host.length);
    pooled->since_ms = loop_now_ms();
    pooled->ready_ms = loop_now_ms() + rest_ms;
    LIST_INSERT_HEAD(bucket_of(hop), pooled, bucket);
    TAILQ_INSERT_TAIL(&oldest_first, pooled, age);
    count++;
    stream_hand_over(stream, on_idle_stream, pooled);
    if (!expiry.place)
        timer_start(&expiry, IDLE_MS);
}

void connection_pool_close_all(void)
{
    while (count > 0)
        stream_close_idle(remove_pooled(TAILQ_FIRST(&oldest_first)), NULL);
    timer_stop(&expiry);
}
