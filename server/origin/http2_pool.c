/* Keeps HTTP/2 sessions by host and port, closes idle ones, and lets requests share a dial. */
#include "server/origin/http2_pool.h"

#include "server/io/descriptors.h"
#include "server/io/memory.h"
#include "server/origin/pool.h"

enum {
    IDLE_MAX = 256, /* with more sessions than this, each is ended as soon as it has no streams */
    HTTP1_REMEMBERED_MS = 10 * 60 * 1000,
};

struct pooled_session {
    struct http2_session session;
    struct destination to;
    struct timer idle;
    struct idle descriptor;
    LIST_ENTRY(pooled_session) link;
};

static struct bucket {
    LIST_HEAD(, pooled_session) sessions;
    LIST_HEAD(, shared_dial) shared_dials;
    int64_t http1_until_ms; /* only a hint, so the hops of a bucket can share it */
} buckets[HOP_BUCKETS];

static size_t count;

static void close_session(struct pooled_session *pooled)
{
    ASSERT(pooled->session.stream_count == 0 && count > 0);
    LIST_REMOVE(pooled, link);
    count--;
    timer_stop(&pooled->idle);
    idle_unlist(&pooled->descriptor);
    stream_close_idle(pooled->session.socket, NULL);
    http2_session_close(&pooled->session);
    free(pooled);
}

static bool close_early(struct idle *idle)
{
    struct pooled_session *pooled = CONTAINER_OF(idle, struct pooled_session, descriptor);
    if (pooled->session.stream_count > 0)
        return false;
    close_session(pooled);
    return true;
}

static void go_idle(struct pooled_session *pooled)
{
    timer_start(&pooled->idle, POOL_IDLE_MS);
    idle_list(&pooled->descriptor, IDLE_CACHED);
}

/* Sends GOAWAY on an idle session, or closes one that has had its time to do so. */
static void on_idle(struct timer *timer)
{
    struct pooled_session *pooled = CONTAINER_OF(timer, struct pooled_session, idle);
    if (pooled->session.stream_count > 0)
        return;
    if (pooled->session.is_ending || pooled->session.is_over)
        close_session(pooled);
    else
        http2_session_end(&pooled->session, NGHTTP2_NO_ERROR);
}

/* Closes a session that is over, and ends or times one that has no streams left. */
static void on_change(struct http2_session *session)
{
    struct pooled_session *pooled = CONTAINER_OF(session, struct pooled_session, session);
    bool is_wanted = !session->is_leaving && !session->is_retired && count <= IDLE_MAX;
    if (session->stream_count > 0)
        timer_stop(&pooled->idle);
    else if (session->is_over && stream_backlog(session->socket) == 0)
        close_session(pooled);
    else if (!is_wanted && !session->is_ending && !session->is_over)
        http2_session_end(session, NGHTTP2_NO_ERROR);
    else if (!timer_is_running(&pooled->idle))
        go_idle(pooled);
}

static void on_socket(void *session)
{
    http2_session_follow_socket(session);
}

struct http2_session *http2_pool_find(const struct hop *hop)
{
    struct pooled_session *pooled;
    LIST_FOREACH (pooled, &buckets[hop_bucket(hop)].sessions, link) {
        struct http2_session *session = &pooled->session;
        if (!destination_serves(&pooled->to, session->socket, hop))
            continue;
        session->is_retired |= destination_has_moved(&pooled->to, session->socket);
        if (!session->is_retired && http2_session_has_room(session))
            return session;
    }
    return NULL;
}

struct http2_session *http2_pool_add(const struct hop *hop, struct stream *socket)
{
    ASSERT(hop->http2 != HTTP2_NEVER && !hop->login);
    struct pooled_session *pooled = must_allocate(sizeof *pooled);
    struct bucket *bucket = &buckets[hop_bucket(hop)];
    pooled->session = (struct http2_session){.socket = socket, .notify = on_change};
    pooled->idle.fire = on_idle;
    pooled->descriptor.close = close_early;
    destination_set(&pooled->to, hop);
    LIST_INSERT_HEAD(&bucket->sessions, pooled, link);
    count++;
    bucket->http1_until_ms = 0;
    stream_hand_over(socket, on_socket, &pooled->session);
    http2_session_open(&pooled->session);
    return &pooled->session;
}

void http2_pool_close_idle(void)
{
    for (struct bucket *bucket = buckets; bucket < buckets + HOP_BUCKETS; bucket++) {
        for (struct pooled_session *pooled = LIST_FIRST(&bucket->sessions), *next; pooled;
             pooled = next) {
            next = LIST_NEXT(pooled, link);
            if (pooled->session.stream_count == 0)
                close_session(pooled);
        }
    }
}

bool shared_dial_begin(struct shared_dial *shared_dial, const struct hop *hop, struct timer *timer)
{
    ASSERT(!shared_dial->hop && hop->http2 != HTTP2_NEVER);
    struct bucket *bucket = &buckets[hop_bucket(hop)];
    const struct shared_dial *leader;
    if (hop->http2 != HTTP2_KNOWN && bucket->http1_until_ms > loop_now_ms())
        return true;
    LIST_FOREACH (leader, &bucket->shared_dials, link)
        if (!leader->timer && url_same_origin(&leader->hop->url, &hop->url))
            break;
    *shared_dial =
        (struct shared_dial){.hop = hop, .timer = leader ? timer : NULL, .bucket = hop_bucket(hop)};
    LIST_INSERT_HEAD(&bucket->shared_dials, shared_dial, link);
    return !shared_dial->timer;
}

void shared_dial_end(struct shared_dial *shared_dial)
{
    const struct shared_dial *other;
    if (!shared_dial->hop)
        return;
    LIST_REMOVE(shared_dial, link);
    shared_dial->hop = NULL;
    if (shared_dial->timer)
        return;
    /* Wake all that wait in the bucket. Those that wait for another server go back to waiting. */
    LIST_FOREACH (other, &buckets[shared_dial->bucket].shared_dials, link)
        if (other->timer)
            timer_start(other->timer, 0);
}

void http2_pool_record_http1(const struct hop *hop)
{
    buckets[hop_bucket(hop)].http1_until_ms = loop_now_ms() + HTTP1_REMEMBERED_MS;
}
