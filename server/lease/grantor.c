/* The manager's work for a grantor. */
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
#include "shm/base/clock.h"
#include "shm/store/purge_ring.h"

enum {
    GRANTOR_TICK_MS = 50
};

struct connection {
    struct stream *stream;
    struct session *session; /* NULL for a worker's */
    LIST_ENTRY(connection) link;
};

static struct lease_table table;
static LIST_HEAD(, connection) connections;
static struct watch *new_links;
static int64_t inherited_until_ms; /* holders of the last manager may trust it until then */

static struct purge_ring *ring(void)
{
    return &proxy.segment->header->purge_ring;
}

static struct lease_state *state(void)
{
    return &proxy.segment->header->leases;
}

/* The table has only keys, which say nothing of the URLs that a rule has renamed. */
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

static void take_purge(const struct purge_event *event)
{
    if (event->kind == PURGE_OF_PATTERN || event->kind == PURGE_OF_ANYTHING)
        lease_table_change_where(&table, purge_concerns, event);
    else
        purge_each_key(span_of(event->text), change_key, NULL);
}

/* The table's clock is read afresh each time, since a turn may have been frozen halfway. */
static void read_purge_ring(void)
{
    struct purge_event event;
    table.now_ms = clock_ms();
    for (uint64_t next = table.position; purge_ring_read(&proxy.store, &next, &event);
         table.position = next)
        take_purge(&event);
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

static void close_connection(struct connection *connection)
{
    if (connection->session)
        connection->session->channel = NULL;
    stream_close(connection->stream, NULL);
    LIST_REMOVE(connection, link);
    free(connection);
}

void grantor_poll(void)
{
    if (!table.objects)
        return;
    proxy.segment->header->purge_ring.readers |= slot_bit(proxy.store.slot_index);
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
 * waits, or is found here and goes out ahead of the pong. */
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

/* Drops go first. A copy whose lease has ended must be gone before the holder hears that a later
 * lease with the same id is renewed. */
static void answer_renewal(struct connection *connection, uint64_t token, struct span ids)
{
    static struct buffer line;
    read_purge_ring();
    send_drops(connection->session);
    line.length = 0;
    buffer_printf(&line, "renewed %" PRIu64 " %" PRId64, token, table.longest_ms);
    while (ids.length > 0) {
        uint64_t id = span_cut_number(&ids, ' ');
        if (!lease_table_renew(&table, connection->session, id))
            continue;
        buffer_printf(&line, " %" PRIu64, id);
        proxy_count(COUNT_leases_granted, 1);
    }
    buffer_add_char(&line, '\n');
    channel_send(connection->stream, buffer_span(&line), 1);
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
    else if (span_equals(verb, SPAN("renew")))
        answer_renewal(connection, number, rest);
    else if (span_equals(verb, SPAN("release")))
        while (rest.length > 0)
            lease_table_release(&table, connection->session, span_cut_number(&rest, ' '), number);
}

static void on_holder(void *owner)
{
    struct connection *connection = owner;
    if (!channel_receive(connection->stream, take_line, connection))
        close_connection(connection);
}

static void take_message(struct stream *stream, const struct lease_message *message,
                         const struct span texts[static 4])
{
    const struct lease_request *lease_request = &message->lease_request;
    if (message->grant.session) {
        struct version version = {message->fingerprint, message->scope, .url = texts[1],
                                  .variant = texts[2], .tags = texts[3]};
        lease_table_confirm(&table, &message->grant, lease_request->id, texts[0],
                            version.fingerprint ? &version : NULL);
        return;
    }
    struct grant grant = lease_table_grant(&table, lease_request, &message->address, texts[0]);
    proxy_count(COUNT_leases_granted, grant.term_ms > 0);
    stream_write(stream, &grant, sizeof grant);
}

/* Returns false if it has not come whole. */
static bool read_message(struct stream *stream)
{
    struct lease_message message;
    struct span texts[4];
    size_t length = sizeof message;
    if (stream->input_length < length)
        return false;
    memcpy(&message, stream->input, length);
    for (int i = 0; i < 4; i++) {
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
    read_purge_ring(); /* or a change that came before a grant would end it */
    while (read_message(connection->stream))
        continue;
    if (connection->stream->input_ended)
        close_connection(connection);
}

static void on_new_link(void *context, int events)
{
    static const char gone[] = "gone\n";
    struct link_hello hello;
    int fd = manager_accept(&hello);
    struct session *session =
        fd >= 0 ? sessions_find(&table.sessions, hello.session, hello.holder) : NULL;
    if (fd < 0)
        return;
    if (hello.holder && !session) {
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
        close_connection(session->channel);
    session->channel = connection;
    session->sent = session->acknowledged;
}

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
    uint64_t seed;
    if (getrandom(&seed, sizeof seed, 0) < 0)
        seed = (uint64_t)clock_ns();
    table = (struct lease_table){proxy.config->leases.limit, proxy.config->leases.longest,
                                 .position = proxy.segment->header->purge_ring.end};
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
