/* A grantor's lease manager. It keeps the lease table, answers workers' requests for grants, turns
 * purges into drops, and serves the grantor's end of each holder's channel. */
#include "server/lease/grantor.h"

#include <inttypes.h>
#include <poll.h>
#include <sys/random.h>

#include "server/cache/pattern.h"
#include "server/cache/purge.h"
#include "server/io/memory.h"
#include "server/io/watch.h"
#include "server/lease/channel_lines.h"
#include "server/lease/manager_link.h"
#include "server/lease/origin_checks.h"
#include "server/request/context.h"
#include "server/request/scratch.h"
#include "shm/base/clock.h"
#include "shm/store/purge_ring.h"

enum {
    GRANTOR_TICK_MS = 50
};

/* A worker's own connection, or a holder's channel that a worker tunnels. */
struct connection {
    struct stream *stream;
    struct session *session; /* NULL for a worker's own connection */
    LIST_ENTRY(connection) link;
};

static struct lease_table table;
static LIST_HEAD(, connection) connections;
static struct watch *new_links;
/* Holders may trust the previous manager's pongs until this time. Their leases are not in this
 * table, so no purge counts as settled before then. */
static int64_t inherited_until_ms;

static struct purge_ring *ring(void)
{
    return &proxy.segment->header->purge_ring;
}

static struct lease_state *state(void)
{
    return &proxy.segment->header->leases;
}

/* Might the purge cover this object? The answer is yes wherever that cannot be told: for tags that
 * are not known yet, and for URLs once rules rewrite keys, since the table is searched by key. */
static bool purge_concerns(const void *context, struct span key, const struct span *tags)
{
    const struct purge_event *event = context;
    bool unsure = event->pattern_kind == PATTERN_TAG ? !tags : proxy.config->keys_digest != 0;
    return event->kind == PURGE_OF_ANYTHING || unsure ||
           pattern_covers(event->pattern_kind, span_of(event->text), key, tags ? *tags : SPAN(""));
}

static void change_key(void *unused, struct span key)
{
    lease_table_change(&table, key);
}

/* Ends the leases that new purges cover. The clock is read afresh, not taken from the loop, since
 * the process may have been frozen in the middle of a turn. */
static void read_purge_ring(void)
{
    struct purge_event event;
    table.now_ms = clock_ms();
    for (uint64_t next = table.position; purge_ring_read(&proxy.store, &next, &event);
         table.position = next) {
        if (event.kind == PURGE_OF_PATTERN || event.kind == PURGE_OF_ANYTHING)
            lease_table_change_where(&table, purge_concerns, &event);
        else
            purge_each_key(span_of(event.text), change_key, NULL);
    }
}

static void send_drops(struct session *session)
{
    SCRATCH_BUFFER(lines);
    const struct connection *connection = session->channel;
    ASSERT(connection && connection->session == session);
    unsigned count = session_write_drops(session, lines);
    if (count > 0)
        channel_send(connection->stream, buffer_span(lines), count);
}

static void close_connection(struct connection *connection)
{
    if (connection->session) {
        ASSERT(connection->session->channel == connection);
        connection->session->channel = NULL;
    }
    stream_close(connection->stream, NULL);
    LIST_REMOVE(connection, link);
    free(connection);
}

void grantor_poll(void)
{
    if (!table.objects)
        return;
    ring()->readers |= slot_bit(proxy.store.slot_index);
    read_purge_ring();
    struct session *session;
    LIST_FOREACH (session, &table.sessions.all, link) {
        if (session->channel && session->is_over)
            close_connection(session->channel);
        else if (session->channel)
            send_drops(session);
    }
    uint64_t settled = sessions_settled(&table.sessions, table.position, table.now_ms);
    if (table.now_ms > inherited_until_ms && settled > ring()->settled)
        ring()->settled = settled;
}

/* The promise is recorded before the purge ring is read. So a purge either finds the promise and
 * waits, or is found here and has its drops sent ahead of the pong. */
static void answer_ping(struct connection *connection, uint64_t token)
{
    struct session *session = connection->session;
    int64_t heartbeat_ms = proxy.config->leases.heartbeat;
    int64_t until_ms = clock_ms() + 2 * heartbeat_ms;
    if (until_ms > ring()->promised_until_ms)
        ring()->promised_until_ms = until_ms;
    read_purge_ring();
    send_drops(session);
    session->heard_ms = table.now_ms;
    session->trusts_until_ms = until_ms;
    char line[96];
    snprintf(line, sizeof line, "pong %" PRIu64 " %" PRId64 " %" PRId64 "\n", token,
             2 * heartbeat_ms, heartbeat_ms);
    channel_send(connection->stream, span_from(line), 1);
}

/* Drops are sent first, because a copy whose lease has ended must be gone before the holder hears
 * that a later lease with the same id is renewed. */
static void answer_renewal(struct connection *connection, uint64_t token, struct span ids)
{
    SCRATCH_BUFFER(line);
    read_purge_ring();
    send_drops(connection->session);
    buffer_printf(line, "renewed %" PRIu64 " %" PRId64, token, table.longest_ms);
    while (ids.length > 0) {
        uint64_t id = span_cut_number(&ids, ' ');
        if (!lease_table_renew(&table, connection->session, id))
            continue;
        buffer_printf(line, " %" PRIu64, id);
        proxy_count(COUNT_leases_granted, 1);
    }
    buffer_add_char(line, '\n');
    channel_send(connection->stream, buffer_span(line), 1);
}

static void take_line(void *context, struct channel_line line)
{
    struct connection *connection = context;
    struct session *session = connection->session;
    if (session->is_over)
        return;
    switch (line.verb) {
    case VERB_PING:
        answer_ping(connection, line.number);
        break;
    case VERB_ACK:
        session_acknowledge(session, line.number);
        break;
    case VERB_RENEW:
        answer_renewal(connection, line.number, line.rest);
        break;
    case VERB_RELEASE:
        while (line.rest.length > 0)
            lease_table_release(&table, session, span_cut_number(&line.rest, ' '), line.number);
        break;
    default: /* the protocol has unknown lines skipped */
        break;
    }
}

static void on_holder(void *owner)
{
    struct connection *connection = owner;
    ASSERT(connection->session && connection->session->channel == connection);
    if (!channel_receive(connection->stream, take_line, connection))
        close_connection(connection);
}

static void take_message(struct stream *stream, const struct lease_message *message,
                         const struct span texts[static LEASE_TEXTS])
{
    const struct lease_request *lease_request = &message->lease_request;
    if (message->grant.session) {
        struct version version = {.fingerprint = message->fingerprint,
                                  .scope = message->scope,
                                  .url = texts[LEASE_TEXT_URL],
                                  .variant = texts[LEASE_TEXT_VARIANT],
                                  .tags = texts[LEASE_TEXT_TAGS]};
        lease_table_confirm(&table, &message->grant, lease_request->id, texts[LEASE_TEXT_KEY],
                            version.fingerprint ? &version : NULL);
        return;
    }
    struct grant grant =
        lease_table_grant(&table, lease_request, &message->address, texts[LEASE_TEXT_KEY]);
    proxy_count(COUNT_leases_granted, grant.term_ms > 0);
    stream_write(stream, &grant, sizeof grant);
}

/* Handles a worker's next message. Returns false if no whole message has come. */
static bool read_message(struct stream *stream)
{
    struct lease_message message;
    struct span texts[LEASE_TEXTS];
    size_t length = sizeof message;
    if (stream->input_length < length)
        return false;
    memcpy(&message, stream->input, length);
    for (int i = 0; i < LEASE_TEXTS; i++) {
        if (stream->input_length - length < message.lengths[i])
            return false;
        texts[i] = (struct span){stream->input + length, message.lengths[i]};
        length += texts[i].length;
    }
    take_message(stream, &message, texts);
    stream_consume(stream, length);
    return true;
}

static void on_worker(void *owner)
{
    struct connection *connection = owner;
    ASSERT(!connection->session);
    /* Purges are read first, or a change from before a request would end that request's lease. */
    read_purge_ring();
    while (read_message(connection->stream))
        continue;
    if (connection->stream->input_ended)
        close_connection(connection);
}

/* Accepts a connection from a worker. A channel replaces the old one of its session, and gets the
 * unacknowledged drops again. A channel for an unknown session is answered with "gone". */
static void on_new_link(void *context, int events)
{
    static const char gone[] = "gone\n";
    struct link_hello hello;
    int fd = manager_accept(&hello);
    if (fd < 0)
        return;
    struct session *session = sessions_find(&table.sessions, hello.session, hello.holder);
    if (hello.holder && !session) {
        send(fd, gone, sizeof gone - 1, MSG_NOSIGNAL);
        op_close_fd(fd);
        return;
    }
    struct connection *connection = must_allocate(sizeof *connection);
    *connection = (struct connection){
        .stream = stream_open(fd, session ? on_holder : on_worker, connection), .session = session};
    LIST_INSERT_HEAD(&connections, connection, link);
    if (!session)
        return;
    if (session->channel)
        close_connection(session->channel);
    session->channel = connection;
    session->sent = session->acknowledged;
}

/* Sweeps the whole table once a second, starts checks, and publishes the figures. */
static void on_tick(struct timer *timer)
{
    table.now_ms = clock_ms();
    lease_table_sweep(&table, 1000 / GRANTOR_TICK_MS);
    checks_start_due(&table, GRANTOR_TICK_MS);
    state()->holders = table.sessions.live_count;
    state()->leases = table.lease_count;
    state()->objects = table.object_count;
    state()->state_bytes = table.bytes + sessions_bytes(&table.sessions);
    timer_start(timer, GRANTOR_TICK_MS);
}

void grantor_open(void)
{
    static struct timer tick = {.fire = on_tick};
    ASSERT(!table.objects);
    uint64_t seed;
    if (getrandom(&seed, sizeof seed, 0) < 0)
        seed = (uint64_t)clock_ns();
    table = (struct lease_table){.limit = proxy.config->leases.limit,
                                 .longest_ms = proxy.config->leases.longest,
                                 .position = ring()->end};
    lease_table_open(&table, seed);
    inherited_until_ms = ring()->promised_until_ms;
    new_links = watch_start(manager_sockets[1], POLLIN, on_new_link, NULL);
    on_tick(&tick);
}

void grantor_close(void)
{
    if (new_links)
        watch_stop(new_links);
    for (struct connection *connection = LIST_FIRST(&connections), *next; connection;
         connection = next) {
        next = LIST_NEXT(connection, link);
        close_connection(connection);
    }
    state()->holders = state()->leases = state()->objects = 0;
    state()->state_bytes = 0;
}
