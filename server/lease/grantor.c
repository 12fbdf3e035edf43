/* The clerk's work for a grantor. */
#include <inttypes.h>
#include <poll.h>
#include <sys/random.h>

#include "server/cache/pattern.h"
#include "server/cache/purge.h"
#include "server/io/memory.h"
#include "server/io/watch.h"
#include "server/lease/manager.h"
#include "server/lease/origin_checks.h"
#include "server/request/context.h"
#include "shm/clock.h"

enum {
    TICK_OF_CLERK_MS = 50
};

struct connection {
    struct stream *stream;
    struct session *session; /* NULL for a worker's */
    LIST_ENTRY(connection) link;
};

static struct registry registry;
static LIST_HEAD(, connection) connections;
static struct watch *introductions;
static int64_t inherited_until_ms; /* holders of the last clerk may trust it until then */

static struct lease_state *state(void)
{
    return &proxy.segment->header->leases;
}

/* The books have only keys, which say nothing of the URLs that a rule has renamed. */
static bool posting_concerns(const void *context, struct span key, const struct span *tags)
{
    const struct posting *posting = context;
    bool unsure = posting->pattern_kind == PATTERN_TAG ? !tags : proxy.config->keys_digest != 0;
    return posting->kind == POSTING_ANYTHING || unsure ||
           pattern_covers(posting->pattern_kind, span_of(posting->text), key,
                          tags ? *tags : SPAN(""));
}

static void change_key(void *unused, struct span key)
{
    registry_change(&registry, key);
}

static void take_posting(const struct posting *posting)
{
    if (posting->kind == POSTING_PATTERN || posting->kind == POSTING_ANYTHING)
        registry_change_where(&registry, posting_concerns, posting);
    else
        purge_each_key(span_of(posting->text), change_key, NULL);
}

/* The books' clock is read afresh each time, since a turn may have been frozen halfway. */
static void read_bulletin(void)
{
    struct posting posting;
    registry.now_ms = clock_ms();
    for (uint64_t next = registry.position; bulletin_read(&proxy.store, &next, &posting);
         registry.position = next)
        take_posting(&posting);
}

static void send_drops(struct session *session)
{
    static struct buffer lines;
    const struct connection *connection = session->channel;
    lines.length = 0;
    unsigned count = session_write_drops(session, &lines);
    if (count > 0)
        channel_send(connection->stream, buffer_span(&lines), count);
}

static void hang_up(struct connection *connection)
{
    if (connection->session)
        connection->session->channel = NULL;
    stream_close(connection->stream, NULL);
    LIST_REMOVE(connection, link);
    free(connection);
}

void registrar_poll(void)
{
    if (!registry.objects)
        return;
    proxy.segment->header->bulletin.readers |= slot_bit(proxy.store.slot_index);
    read_bulletin();
    struct session *session;
    LIST_FOREACH (session, &registry.sessions.all, link) {
        if (session->channel && session->is_over)
            hang_up(session->channel);
        else if (session->channel)
            send_drops(session);
    }
    uint64_t settled = sessions_settled(&registry.sessions, registry.position, registry.now_ms);
    if (registry.now_ms > inherited_until_ms && settled > state()->settled)
        state()->settled = settled;
}

/* The promise is recorded before the bulletin is read. So a purge either finds the promise and
 * waits, or is found here and goes out ahead of the pong. */
static void answer_ping(struct connection *connection, uint64_t token)
{
    struct session *session = connection->session;
    int64_t heartbeat_ms = proxy.config->leases.heartbeat;
    int64_t until_ms = clock_ms() + 2 * heartbeat_ms;
    if (until_ms > state()->promised_until_ms)
        state()->promised_until_ms = until_ms;
    read_bulletin();
    send_drops(session);
    session->heard_ms = registry.now_ms;
    session->trusts_until_ms = until_ms;
    char line[96];
    snprintf(line, sizeof line, "pong %" PRIu64 " %" PRId64 " %" PRId64 "\n", token,
             2 * heartbeat_ms, heartbeat_ms);
    channel_send(connection->stream, span_from(line), 1);
}

static void take_line(void *context, struct span verb, struct span rest)
{
    struct connection *connection = context;
    uint64_t number = span_cut_number(&rest, ' ');
    if (connection->session->is_over)
        return;
    if (span_equals(verb, SPAN("ping")))
        answer_ping(connection, number);
    else if (span_equals(verb, SPAN("ack")))
        session_acknowledge(connection->session, number);
    else if (span_equals(verb, SPAN("release")))
        while (rest.length > 0)
            registry_release(&registry, connection->session, span_cut_number(&rest, ' '), number);
}

static void on_holder(void *owner)
{
    struct connection *connection = owner;
    if (!channel_receive(connection->stream, take_line, connection))
        hang_up(connection);
}

static void take_memorandum(struct stream *stream, const struct memorandum *memorandum,
                            const struct span texts[static 4])
{
    const struct petition *petition = &memorandum->petition;
    if (memorandum->grant.session) {
        struct version version = {memorandum->fingerprint, memorandum->scope, texts[1], texts[2],
                                  texts[3]};
        registry_confirm(&registry, &memorandum->grant, petition->id, texts[0],
                         version.fingerprint ? &version : NULL);
        return;
    }
    struct grant grant = registry_grant(&registry, petition, &memorandum->address, texts[0]);
    proxy_count(COUNT_leases_granted, grant.term_ms > 0);
    stream_write(stream, &grant, sizeof grant);
}

/* Returns false if it has not come whole. */
static bool read_memorandum(struct stream *stream)
{
    struct memorandum memorandum;
    struct span texts[4];
    size_t length = sizeof memorandum;
    if (stream->input_length < length)
        return false;
    memcpy(&memorandum, stream->input, length);
    for (int i = 0; i < 4; i++) {
        if (stream->input_length - length < memorandum.lengths[i])
            return false;
        texts[i] = (struct span){stream->input + length, memorandum.lengths[i]};
        length += texts[i].length;
    }
    take_memorandum(stream, &memorandum, texts);
    stream_consume(stream, length);
    return true;
}

static void on_worker(void *owner)
{
    struct connection *connection = owner;
    read_bulletin(); /* or a change that came before a grant would end it */
    while (read_memorandum(connection->stream))
        continue;
    if (connection->stream->input_ended)
        hang_up(connection);
}

static void on_introduction(void *context, int events)
{
    static const char gone[] = "gone\n";
    struct introduction introduction;
    int fd = clerk_accept(&introduction);
    struct session *session =
        fd >= 0 ? sessions_find(&registry.sessions, introduction.session, introduction.holder)
                : NULL;
    if (fd < 0)
        return;
    if (introduction.holder && !session) {
        send(fd, gone, sizeof gone - 1, MSG_NOSIGNAL);
        op_close_fd(fd);
        return;
    }
    struct connection *connection = must_allocate(sizeof *connection);
    *connection =
        (struct connection){stream_open(fd, session ? on_holder : on_worker, connection), session};
    LIST_INSERT_HEAD(&connections, connection, link);
    if (!session)
        return;
    if (session->channel)
        hang_up(session->channel);
    session->channel = connection;
    session->sent = session->acknowledged;
}

static void on_tick(struct timer *timer)
{
    registry.now_ms = clock_ms();
    registry_sweep(&registry, 1000 / TICK_OF_CLERK_MS);
    checks_start_due(&registry, TICK_OF_CLERK_MS);
    state()->holders = registry.sessions.live_count;
    state()->leases = registry.lease_count;
    state()->objects = registry.object_count;
    state()->state_bytes = registry.bytes + sessions_bytes(&registry.sessions);
    timer_start(timer, TICK_OF_CLERK_MS);
}

void registrar_open(void)
{
    static struct timer tick = {.fire = on_tick};
    uint64_t seed;
    if (getrandom(&seed, sizeof seed, 0) < 0)
        seed = (uint64_t)clock_ns();
    registry = (struct registry){proxy.config->leases.limit, proxy.config->leases.longest,
                                 .position = proxy.segment->header->bulletin.end};
    registry_open(&registry, seed);
    inherited_until_ms = state()->promised_until_ms;
    introductions = watch_start(clerk_channel[1], POLLIN, on_introduction, NULL);
    on_tick(&tick);
}

void registrar_close(void)
{
    if (introductions)
        watch_stop(introductions);
    for (struct connection *connection = LIST_FIRST(&connections), *next; connection;
         connection = next) {
        next = LIST_NEXT(connection, link);
        hang_up(connection);
    }
    state()->holders = state()->leases = state()->objects = 0;
    state()->state_bytes = 0;
}
