/* The manager's work for a holder: a channel to each grantor, for as long as we have leases from
 * it.
 */
#include "server/lease/holder_channels.h"

#include <inttypes.h>

#include "server/cache/purge.h"
#include "server/io/memory.h"
#include "server/io/report.h"
#include "server/lease/channel_lines.h"
#include "server/lease/fields.h"
#include "server/lease/holder_copies.h"
#include "server/origin/origin_request.h"
#include "server/proxy/background_fetch.h"
#include "server/request/context.h"
#include "shm/base/clock.h"

enum {
    FIRST_RETRY_MS = 100,
    RETRY_MAX_MS = 5000,
    ANSWER_MS = 3000, /* for the first pong, and at least for each later one */
    HEARTBEAT_MIN_MS = 20,
    FORGET_MS = 60 * 1000,
};

/* Drops that have been carried out, and not yet acknowledged. */
struct drops {
    uint64_t count; /* of the last; 0 for none */
    bool need_commit;
};

struct channel {
    struct upstream_request *upstream; /* while it is being opened */
    struct stream *stream;
    struct timer timer; /* for the next ping, or to give up, or to try again */
    bool resting, awaits_pong, is_gone;
    int64_t retry_ms, heartbeat_ms, heard_ms;
    int64_t renewal_ms; /* when the latest was asked for, which is its token */
    struct drops taken;
    uint64_t committing; /* the count of those before them, which wait for `commit`; or 0 */
    struct purge commit;
};

static struct channel channels[GRANTORS_MAX];

static struct grantor *grantor_of(const struct channel *channel)
{
    return &proxy.segment->header->leases.grantors[channel - channels];
}

static void shut(struct channel *channel)
{
    if (channel->upstream)
        upstream_close(channel->upstream);
    if (channel->stream)
        stream_close(channel->stream, NULL);
    timer_stop(&channel->timer);
    *channel = (struct channel){
        .timer = channel->timer, .retry_ms = channel->retry_ms, .heard_ms = channel->heard_ms};
}

/* What was leased under its session is revalidated from now on. */
static void forget(struct channel *channel)
{
    shut(channel);
    channel->retry_ms = channel->heard_ms = 0;
    grantor_of(channel)->trusted_until_ms = 0;
    grantor_of(channel)->session = 0;
}

static void rest(struct channel *channel)
{
    shut(channel);
    channel->resting = true;
    timer_start(&channel->timer, channel->retry_ms);
    channel->retry_ms = channel->retry_ms < RETRY_MAX_MS / 2
                            ? 2 * channel->retry_ms + FIRST_RETRY_MS
                            : RETRY_MAX_MS;
}

static void send_line(struct channel *channel, const char *verb, uint64_t number)
{
    char line[48];
    snprintf(line, sizeof line, "%s %" PRIu64 "\n", verb, number);
    channel_send(channel->stream, span_from(line), 1);
}

static void ping(struct channel *channel)
{
    send_line(channel, "ping", (uint64_t)clock_ms());
    channel->awaits_pong = true;
    timer_start(&channel->timer,
                channel->heartbeat_ms > ANSWER_MS ? channel->heartbeat_ms : ANSWER_MS);
}

/* Trust runs from when the ping was sent, by our own clock. */
static void take_pong(struct channel *channel, uint64_t sent_ms, struct span rest)
{
    uint64_t good_for_ms = span_cut_number(&rest, ' ');
    uint64_t heartbeat_ms = span_cut_number(&rest, ' ');
    if (!channel->awaits_pong || sent_ms > (uint64_t)clock_ms() || good_for_ms > TERM_MAX_MS ||
        heartbeat_ms > TERM_MAX_MS)
        return;
    grantor_of(channel)->trusted_until_ms = (int64_t)sent_ms + less_drift((int64_t)good_for_ms);
    channel->heartbeat_ms =
        heartbeat_ms > HEARTBEAT_MIN_MS ? (int64_t)heartbeat_ms : HEARTBEAT_MIN_MS;
    channel->awaits_pong = false;
    channel->retry_ms = 0;
    channel->heard_ms = loop_now_ms();
    timer_start(&channel->timer, channel->heartbeat_ms);
}

/* The answer to an earlier one does not speak for the copies that have come since. */
static void take_renewal(const struct channel *channel, uint64_t token, struct span rest)
{
    struct grantor *grantor = grantor_of(channel);
    uint64_t term_ms = span_cut_number(&rest, ' ');
    if (token != (uint64_t)channel->renewal_ms || term_ms > TERM_MAX_MS || rest.length == 0)
        return;
    int64_t until_ms = channel->renewal_ms + less_drift((int64_t)term_ms);
    if (grantor->needed_until_ms < until_ms)
        grantor->needed_until_ms = until_ms;
    while (rest.length > 0)
        copies_renew(span_cut_number(&rest, ' '), grantor->session, until_ms);
}

static void take_line(void *context, struct span verb, struct span rest)
{
    struct channel *channel = context;
    uint64_t number = span_cut_number(&rest, ' ');
    channel->is_gone |= span_equals(verb, SPAN("gone"));
    if (span_equals(verb, SPAN("pong")))
        take_pong(channel, number, rest);
    if (span_equals(verb, SPAN("renewed")))
        take_renewal(channel, number, rest);
    if (!span_equals(verb, SPAN("drop")))
        return;
    for (channel->taken.count = number; rest.length > 0; proxy_count(COUNT_invalidations, 1))
        channel->taken.need_commit |=
            copies_drop(span_cut_number(&rest, ' '), grantor_of(channel)->session);
}

/* It only makes the loop turn. */
static void on_commit_timer(struct timer *timer)
{
}

/* As a purge does, a drop waits until it would outlast a crash: the grantor sends it again only
 * while it is unacknowledged. Later drops wait for the next commit, so they hold up none. */
static void acknowledge(struct channel *channel)
{
    static struct timer commit_timer = {.fire = on_commit_timer};
    while (channel->committing || channel->taken.count) {
        if (!channel->committing) {
            channel->committing = channel->taken.count;
            channel->commit =
                (struct purge){.commit = channel->taken.need_commit ? tier_bottom()->commit() : 0,
                               .committed_ms = clock_ms()};
            channel->taken = (struct drops){0};
        }
        if (purge_state(&channel->commit, PURGE_TIMEOUT_MS) == PURGE_PENDING) {
            timer_start(&commit_timer, 1);
            return;
        }
        send_line(channel, "ack", channel->committing);
        channel->committing = 0;
    }
}

static void on_stream(void *owner)
{
    struct channel *channel = owner;
    bool usable = channel_receive(channel->stream, take_line, channel);
    acknowledge(channel);
    if (channel->is_gone)
        forget(channel);
    else if (!usable)
        rest(channel);
}

static void on_upstream(void *owner)
{
    struct channel *channel = owner;
    if (channel->upstream->state == UPSTREAM_AWAITING)
        return;
    if (channel->upstream->state != UPSTREAM_SWITCHED ||
        !head_lists(&channel->upstream->reply, FIELD_UPGRADE, SPAN(LEASE_PROTOCOL))) {
        if (channel->upstream->has_reply && channel->retry_ms == 0)
            report(
                "the channel for leases at %.200s was refused with %d, so its objects are polled; "
                "does a proxy on the way drop upgrades?",
                grantor_of(channel)->url, channel->upstream->reply.status);
        rest(channel);
        return;
    }
    channel->stream = upstream_take_stream(channel->upstream);
    upstream_close(channel->upstream);
    channel->upstream = NULL;
    stream_hand_over(channel->stream, on_stream, channel);
    stream_wake(channel->stream);
    ping(channel);
}

static void dial(struct channel *channel)
{
    const struct grantor *grantor = grantor_of(channel);
    struct request *request =
        background_request(grantor->scope, "OPTIONS",
                           (struct span){grantor->url, strnlen(grantor->url, sizeof grantor->url)},
                           SPAN("Connection: upgrade\r\nUpgrade: " LEASE_PROTOCOL "\r\n"));
    if (!request) {
        forget(channel);
        return;
    }
    char field[96];
    snprintf(field, sizeof field, "Cache-Lease: holder=%" PRIu64 ", session=%" PRIu64 "\r\n",
             proxy.segment->header->leases.holder, grantor->session);
    channel->upstream = origin_request_open(&(struct request_params){
        request, .fields = span_from(field), .notify = on_upstream, .owner = channel});
    timer_start(&channel->timer, ANSWER_MS);
    request_release(request);
}

static void on_timer(struct timer *timer)
{
    struct channel *channel = CONTAINER_OF(timer, struct channel, timer);
    if (channel->resting)
        channel->resting = false;
    else if (channel->upstream || channel->awaits_pong)
        rest(channel);
    else if (grantor_of(channel)->needed_until_ms < loop_now_ms())
        shut(channel);
    else
        ping(channel);
}

void channels_poll(void)
{
    for (struct channel *channel = channels;
         channel < channels + GRANTORS_MAX && channel->timer.fire; channel++) {
        const struct grantor *grantor = grantor_of(channel);
        acknowledge(channel);
        if (!grantor->session || channel->upstream || channel->stream)
            continue;
        channel->heard_ms = channel->heard_ms ? channel->heard_ms : loop_now_ms();
        if (loop_now_ms() > channel->heard_ms + FORGET_MS)
            forget(channel);
        else if (!channel->resting && grantor->needed_until_ms > loop_now_ms())
            dial(channel);
    }
}

static void send_ids(struct channel *channel, const char *verb, int64_t number, const uint64_t *ids,
                     size_t count)
{
    struct buffer line = {0};
    for (size_t first = 0; first < count; first += IDS_PER_LINE) {
        line.length = 0;
        buffer_printf(&line, "%s %" PRId64, verb, number);
        for (size_t i = first; i < count && i < first + IDS_PER_LINE; i++)
            buffer_printf(&line, " %" PRIu64, ids[i]);
        buffer_add_char(&line, '\n');
        channel_send(channel->stream, buffer_span(&line), 1);
    }
    buffer_free(&line);
}

void channel_release(uint32_t grantor_index, const uint64_t *ids, size_t count)
{
    struct channel *channel = &channels[grantor_index];
    if (!channel->stream)
        return;
    /* A lease that is asked for from now on stays in the grantor's lease table. */
    int64_t ask = clock_ns();
    for (size_t i = 0; i < count; i++)
        copies_release(ids[i], grantor_of(channel)->session);
    send_ids(channel, "release", ask, ids, count);
}

void channel_renew(uint32_t grantor_index, const uint64_t *ids, size_t count)
{
    struct channel *channel = &channels[grantor_index];
    if (!channel->stream || count == 0)
        return;
    for (size_t i = 0; i < count; i++)
        copies_await_renewal(ids[i], grantor_of(channel)->session);
    channel->renewal_ms = clock_ms();
    send_ids(channel, "renew", channel->renewal_ms, ids, count);
}

void channels_open(void)
{
    for (struct channel *channel = channels; channel < channels + GRANTORS_MAX; channel++)
        channel->timer.fire = on_timer;
}
