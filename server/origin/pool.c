/* Keeps idle HTTP/1 connections in two lists: by host and port for reuse, and by age for expiry. */
#include "server/origin/pool.h"

#include "server/access/access.h"
#include "server/io/descriptors.h"
#include "server/io/memory.h"
#include "server/io/resolver.h"

enum {
    IDLE_MAX = 1024,
};

struct pooled {
    LIST_ENTRY(pooled) bucket;
    TAILQ_ENTRY(pooled) age;
    struct idle idle;
    struct stream *stream;
    struct destination to;
    int64_t since_ms; /* when the connection became idle */
    int64_t ready_ms; /* when it may be used again */
};

static LIST_HEAD(bucket, pooled) buckets[HOP_BUCKETS];
static TAILQ_HEAD(, pooled) oldest_first = TAILQ_HEAD_INITIALIZER(oldest_first);
static size_t count;
static struct free_list free_list;

size_t hop_bucket(const struct hop *hop)
{
    struct span host = hop->url.authority.host;
    size_t hash = url_port(&hop->url);
    for (size_t i = 0; i < host.length; i++)
        hash = hash * 31 + (unsigned char)ascii_lower(host.data[i]);
    return hash % HOP_BUCKETS;
}

/* Frees `pooled`, and returns its stream, which the caller must close or hand over. */
static struct stream *remove_pooled(struct pooled *pooled)
{
    ASSERT(count > 0);
    struct stream *stream = pooled->stream;
    LIST_REMOVE(pooled, bucket);
    TAILQ_REMOVE(&oldest_first, pooled, age);
    idle_unlist(&pooled->idle);
    count--;
    if (!free_list_keep(&free_list, pooled))
        free(pooled);
    return stream;
}

static void expire(struct timer *timer)
{
    struct pooled *oldest;
    while ((oldest = TAILQ_FIRST(&oldest_first)) &&
           oldest->since_ms + POOL_IDLE_MS <= loop_now_ms())
        stream_close_idle(remove_pooled(oldest), NULL);
    if (oldest)
        timer_start(timer, oldest->since_ms + POOL_IDLE_MS - loop_now_ms());
}

static struct timer expiry = {.fire = expire};

/* Closes an idle connection that has ended or received anything. Bytes that a server sends unasked
 * would be taken for the next reply. */
static void on_idle_stream(void *owner)
{
    struct pooled *pooled = owner;
    const struct stream *stream = pooled->stream;
    if (stream->input_length > 0 || stream->input_ended || stream->output_error)
        stream_close_idle(remove_pooled(pooled), NULL);
}

static bool close_early(struct idle *idle)
{
    stream_close_idle(remove_pooled(CONTAINER_OF(idle, struct pooled, idle)), NULL);
    return true;
}

void destination_set(struct destination *to, const struct hop *hop)
{
    struct span host = hop->url.authority.host;
    ASSERT(host.length <= sizeof to->host);
    to->hop = *hop;
    to->hop.url.authority.host.data = memcpy(to->host, host.data, host.length);
}

bool destination_has_moved(const struct destination *to, const struct stream *stream)
{
    char host[HOST_LENGTH_MAX + 1];
    if (!stream->by_name)
        return false;
    authority_host_text(&to->hop.url.authority, host);
    return resolver_has_moved(host, &stream->address);
}

bool destination_serves(const struct destination *to, const struct stream *stream,
                        const struct hop *hop)
{
    return to->hop.login == hop->login && to->hop.via == hop->via &&
           hop->zones >> address_zone(&stream->address) & 1 &&
           url_same_origin(&to->hop.url, &hop->url) &&
           (!hop->obeys_blocklist || to->hop.obeys_blocklist ||
            !access_blocks_address(&stream->address));
}

struct stream *connection_pool_take(const struct hop *hop, int64_t max_idle_ms)
{
    for (struct pooled *pooled = LIST_FIRST(&buckets[hop_bucket(hop)]), *next; pooled;
         pooled = next) {
        next = LIST_NEXT(pooled, bucket);
        if (!destination_serves(&pooled->to, pooled->stream, hop) ||
            (pooled->ready_ms > loop_now_ms() && !hop->login))
            continue;
        /* A new connection would lose the login, so take this one however long it has been idle. */
        if (hop->login)
            return remove_pooled(pooled);
        if (!destination_has_moved(&pooled->to, pooled->stream))
            return loop_now_ms() - pooled->since_ms <= max_idle_ms ? remove_pooled(pooled) : NULL;
        stream_close_idle(remove_pooled(pooled), NULL);
    }
    return NULL;
}

void connection_pool_close_for(uint64_t login)
{
    for (struct pooled *pooled = TAILQ_FIRST(&oldest_first), *next; pooled; pooled = next) {
        next = TAILQ_NEXT(pooled, age);
        if (pooled->to.hop.login == login)
            stream_close_idle(remove_pooled(pooled), NULL);
    }
}

void connection_pool_keep(const struct hop *hop, struct stream *stream, int64_t rest_ms)
{
    ASSERT(count <= IDLE_MAX && stream->input_length == 0);
    if (count == IDLE_MAX)
        stream_close_idle(remove_pooled(TAILQ_FIRST(&oldest_first)), NULL);
    struct pooled *pooled = free_list_take(&free_list, sizeof *pooled);
    pooled->stream = stream;
    destination_set(&pooled->to, hop);
    pooled->since_ms = loop_now_ms();
    pooled->ready_ms = loop_now_ms() + rest_ms;
    LIST_INSERT_HEAD(&buckets[hop_bucket(hop)], pooled, bucket);
    TAILQ_INSERT_TAIL(&oldest_first, pooled, age);
    pooled->idle.close = close_early;
    /* A client would notice the loss of a connection that it has logged in on. */
    idle_list(&pooled->idle, hop->login ? IDLE_CLIENT : IDLE_CACHED);
    count++;
    stream_hand_over(stream, on_idle_stream, pooled);
    if (!timer_is_running(&expiry))
        timer_start(&expiry, POOL_IDLE_MS);
}

void connection_pool_close_all(void)
{
    while (count > 0)
        stream_close_idle(remove_pooled(TAILQ_FIRST(&oldest_first)), NULL);
    ASSERT(TAILQ_EMPTY(&oldest_first));
    timer_stop(&expiry);
}
