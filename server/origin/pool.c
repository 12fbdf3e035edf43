#include "server/origin/pool.h"

#include "server/io/memory.h"
#include "server/io/resolver.h"

enum {
    BUCKETS = 256,
    IDLE_MAX = 1024,
    IDLE_MS = 30 * 1000,
};

struct idler {
    LIST_ENTRY(idler) bucket;
    TAILQ_ENTRY(idler) age;
    struct stream *stream;
    struct hop hop; /* whose host is in `host` */
    char host[HOST_LENGTH_MAX];
    int64_t since_ms, ready_ms;
};

static LIST_HEAD(bucket, idler) buckets[BUCKETS];
static TAILQ_HEAD(, idler) oldest_first = TAILQ_HEAD_INITIALIZER(oldest_first);
static size_t count;
static struct spares spares;

static struct bucket *bucket_of(const struct hop *hop)
{
    struct span host = hop->url.authority.host;
    size_t hash = url_port(&hop->url);
    for (size_t i = 0; i < host.length; i++)
        hash = hash * 31 + (unsigned char)ascii_lower(host.data[i]);
    return &buckets[hash % BUCKETS];
}

static struct stream *remove_idler(struct idler *idler)
{
    struct stream *stream = idler->stream;
    LIST_REMOVE(idler, bucket);
    TAILQ_REMOVE(&oldest_first, idler, age);
    count--;
    if (!spares_keep(&spares, idler))
        free(idler);
    return stream;
}

static void expire(struct timer *timer)
{
    struct idler *oldest;
    while ((oldest = TAILQ_FIRST(&oldest_first)) && oldest->since_ms + IDLE_MS <= loop_now_ms())
        stream_close(remove_idler(oldest), NULL);
    if (oldest)
        timer_start(timer, oldest->since_ms + IDLE_MS - loop_now_ms());
}

static struct timer expiry = {.fire = expire};

/* Whatever a server sends unasked would be taken for the next reply. */
static void on_idle_stream(void *owner)
{
    struct idler *idler = owner;
    const struct stream *stream = idler->stream;
    if (stream->input_length > 0 || stream->input_ended || stream->output_error)
        stream_close(remove_idler(idler), NULL);
}

static bool has_moved(const struct idler *idler)
{
    char host[HOST_LENGTH_MAX + 1];
    if (!idler->stream->by_name)
        return false;
    authority_host_text(&idler->hop.url.authority, host);
    return resolver_has_moved(host, &idler->stream->address);
}

static bool leads_to(const struct idler *idler, const struct hop *hop)
{
    return idler->hop.client == hop->client && (idler->ready_ms <= loop_now_ms() || hop->client) &&
           hop->zones >> address_zone(&idler->stream->address) & 1 &&
           url_same_origin(&idler->hop.url, &hop->url);
}

struct stream *idle_take(const struct hop *hop, int64_t most_idle_ms)
{
    for (struct idler *idler = LIST_FIRST(bucket_of(hop)), *next; idler; idler = next) {
        next = LIST_NEXT(idler, bucket);
        if (!leads_to(idler, hop))
            continue;
        /* A login is worth the risk that the server is just closing. */
        if (hop->client)
            return remove_idler(idler);
        if (!has_moved(idler))
            return loop_now_ms() - idler->since_ms <= most_idle_ms ? remove_idler(idler) : NULL;
        stream_close(remove_idler(idler), NULL);
    }
    return NULL;
}

void idle_close_for(uint64_t client)
{
    for (struct idler *idler = TAILQ_FIRST(&oldest_first), *next; idler; idler = next) {
        next = TAILQ_NEXT(idler, age);
        if (idler->hop.client == client)
            stream_close(remove_idler(idler), NULL);
    }
}

void idle_keep(const struct hop *hop, struct stream *stream, int64_t rest_ms)
{
    if (count == IDLE_MAX)
        stream_close(remove_idler(TAILQ_FIRST(&oldest_first)), NULL);
    struct idler *idler = spares_take(&spares, sizeof *idler);
    idler->stream = stream;
    idler->hop = *hop;
    idler->hop.url.authority.host.data =
        memcpy(idler->host, hop->url.authority.host.data, hop->url.authority.host.length);
    idler->since_ms = loop_now_ms();
    idler->ready_ms = loop_now_ms() + rest_ms;
    LIST_INSERT_HEAD(bucket_of(hop), idler, bucket);
    TAILQ_INSERT_TAIL(&oldest_first, idler, age);
    count++;
    stream_hand_over(stream, on_idle_stream, idler);
    if (!expiry.place)
        timer_start(&expiry, IDLE_MS);
}

void idle_close_all(void)
{
    while (count > 0)
        stream_close(remove_idler(TAILQ_FIRST(&oldest_first)), NULL);
    timer_stop(&expiry);
}
