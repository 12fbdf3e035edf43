#include "server/origin/http2_pool.h"

#include "server/io/memory.h"
#include "server/origin/pool.h"

enum {
    IDLE_MAX = 256,
    HTTP1_REMEMBERED_MS = 10 * 60 * 1000,
};

struct shared {
    struct http2_session session;
    struct destination to;
    struct timer idle;
    LIST_ENTRY(shared) link;
};

static struct bucket {
    LIST_HEAD(, shared) sessions;
    LIST_HEAD(, approach) approaches;
    int64_t http1_until_ms; /* a hint, so two hops may share it */
} buckets[HOP_BUCKETS];

static size_t count;

static void close_shared(struct shared *shared)
{
    LIST_REMOVE(shared, link);
    count--;
    timer_stop(&shared->idle);
    stream_close_idle(shared->session.socket, NULL);
    http2_session_close(&shared->session);
    free(shared);
}

static void on_idle(struct timer *timer)
{
    struct shared *shared = CONTAINER_OF(timer, struct shared, idle);
    if (shared->session.stream_count > 0)
        return;
    if (shared->session.is_ending || shared->session.is_over)
        close_shared(shared);
    else
        http2_session_end(&shared->session, NGHTTP2_NO_ERROR);
}

static void on_change(struct http2_session *session)
{
    struct shared *shared = CONTAINER_OF(session, struct shared, session);
    bool is_wanted = !session->is_leaving && !session->is_retired && count <= IDLE_MAX;
    if (session->stream_count > 0)
        timer_stop(&shared->idle);
    else if (session->is_over && stream_backlog(session->socket) == 0)
        close_shared(shared);
    else if (!is_wanted && !session->is_ending && !session->is_over)
        http2_session_end(session, NGHTTP2_NO_ERROR);
    else if (!shared->idle.place)
        timer_start(&shared->idle, POOL_IDLE_MS);
}

static void on_socket(void *session)
{
    http2_session_follow_socket(session);
}

struct http2_session *http2_pool_find(const struct hop *hop)
{
    struct shared *shared;
    LIST_FOREACH (shared, &buckets[hop_bucket(hop)].sessions, link) {
        struct http2_session *session = &shared->session;
        if (!destination_serves(&shared->to, session->socket, hop))
            continue;
        session->is_retired |= destination_has_moved(&shared->to, session->socket);
        if (!session->is_retired && http2_session_has_room(session))
            return session;
    }
    return NULL;
}

struct http2_session *http2_pool_add(const struct hop *hop, struct stream *socket)
{
    struct shared *shared = must_allocate(sizeof *shared);
    struct bucket *bucket = &buckets[hop_bucket(hop)];
    shared->session = (struct http2_session){socket, on_change};
    shared->idle.fire = on_idle;
    destination_set(&shared->to, hop);
    LIST_INSERT_HEAD(&bucket->sessions, shared, link);
    count++;
    bucket->http1_until_ms = 0;
    stream_hand_over(socket, on_socket, &shared->session);
    http2_session_open(&shared->session);
    return &shared->session;
}

void http2_pool_close_idle(void)
{
    for (struct bucket *bucket = buckets; bucket < buckets + HOP_BUCKETS; bucket++) {
        for (struct shared *shared = LIST_FIRST(&bucket->sessions), *next; shared; shared = next) {
            next = LIST_NEXT(shared, link);
            if (shared->session.stream_count == 0)
                close_shared(shared);
        }
    }
}

bool approach_begin(struct approach *approach, const struct hop *hop, struct timer *timer)
{
    struct bucket *bucket = &buckets[hop_bucket(hop)];
    const struct approach *leader;
    if (hop->http2 != HTTP2_KNOWN && bucket->http1_until_ms > loop_now_ms())
        return true;
    LIST_FOREACH (leader, &bucket->approaches, link)
        if (!leader->timer && url_same_origin(&leader->hop->url, &hop->url))
            break;
    *approach = (struct approach){hop, leader ? timer : NULL};
    approach->bucket = hop_bucket(hop);
    LIST_INSERT_HEAD(&bucket->approaches, approach, link);
    return !approach->timer;
}

void approach_end(struct approach *approach)
{
    const struct approach *other;
    if (!approach->hop)
        return;
    LIST_REMOVE(approach, link);
    approach->hop = NULL;
    if (approach->timer)
        return;
    LIST_FOREACH (other, &buckets[approach->bucket].approaches, link)
        if (other->timer)
            timer_start(other->timer, 0);
}

void approach_note_http1(const struct hop *hop)
{
    buckets[hop_bucket(hop)].http1_until_ms = loop_now_ms() + HTTP1_REMEMBERED_MS;
}
