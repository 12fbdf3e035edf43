/* The holder's end of each channel. A lease counts only while pongs keep its grantor trusted, so a
 * channel stays open until the last lease from that grantor has ended. */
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
#include "server/request/scratch.h"
#include "shm/base/clock.h"

enum {
    FIRST_RETRY_MS = 100,
    RETRY_MAX_MS = 5000,
    ANSWER_MS = 3000, /* the wait for the 101, and the shortest wait for a pong */
    HEARTBEAT_MIN_MS = 20,
    /* Without a channel, a grantor is forgotten this long after `heard_ms`. */
    FORGET_MS = 60 * 1000,
};

/* Drops that have been carried out, and not yet acknowledged. */
struct drops {
    uint64_t count;   /* the count on the last "drop" line; 0 for none */
    bool need_commit; /* a crash could still bring back one of the copies */
};

enum channel_state {
    CHANNEL_CLOSED,        /* the timer is stopped; channels_poll() opens the channel when needed */
    CHANNEL_BACKING_OFF,   /* the channel has failed, and stays closed until the timer fires */
    CHANNEL_OPENING,       /* `upstream` awaits the 101; the timer gives up on it */
    CHANNEL_AWAITING_PONG, /* `stream` is open; the timer gives up on it */
    CHANNEL_IDLE,          /* `stream` is open; the timer sends the next ping */
};

struct channel {
    enum channel_state state;
    struct upstream_request *upstream;
    struct stream *stream;
    struct timer timer;
    bool is_gone;         /* the grantor has said that it does not know our session */
    int64_t retry_ms;     /* how long to back off after the next failure */
    int64_t heartbeat_ms; /* the interval between pings that the grantor has asked for */
    int64_t heard_ms; /* when the last pong came or, before any, when the grantor was first seen */
    int64_t renewal_token; /* the time at which the latest renewal was requested */
    struct drops taken;    /* the drops that have come since `commit` began */
    uint64_t committing;   /* the count to acknowledge once `commit` is over; 0 for none */
    struct purge commit;
};

/* Each has the same index as its grantor has in the segment. */
static struct channel channels[GRANTORS_MAX];

static bool is_open(const struct channel *channel)
{
    return channel->state == CHANNEL_AWAITING_PONG || channel->state == CHANNEL_IDLE;
}

static struct grantor *grantor_of(const struct channel *channel)
{
    return &proxy.segment->header->leases.grantors[channel - channels];
}

/* Drops that have not been acknowledged are forgotten, since the grantor sends them again. */
static void close_channel(struct channel *channel)
{
    ASSERT((channel->upstream != NULL) == (channel->state == CHANNEL_OPENING));
    ASSERT((channel->stream != NULL) == is_open(channel));
    if (channel->upstream)
        upstream_close(channel->upstream);
    if (channel->stream)
        stream_close(channel->stream, NULL);
    timer_stop(&channel->timer);
    *channel = (struct channel){.state = CHANNEL_CLOSED,
                                .timer = channel->timer,
                                .retry_ms = channel->retry_ms,
                                .heard_ms = channel->heard_ms};
}

/* Frees the grantor's record in the segment, which voids every lease of its session. */
static void forget_grantor(struct channel *channel)
{
    close_channel(channel);
    channel->retry_ms = channel->heard_ms = 0;
    grantor_of(channel)->trusted_until_ms = 0;
    grantor_of(channel)->session = 0;
}

/* Closes a channel that has failed. The wait before the next try doubles each time. */
static void back_off(struct channel *channel)
{
    close_channel(channel);
    channel->state = CHANNEL_BACKING_OFF;
    timer_start(&channel->timer, channel->retry_ms);
    channel->retry_ms = channel->retry_ms < RETRY_MAX_MS / 2
                            ? 2 * channel->retry_ms + FIRST_RETRY_MS
                            : RETRY_MAX_MS;
}

static void send_line(struct channel *channel, const char *verb, uint64_t number)
{
    ASSERT(is_open(channel));
    char line[48];
    snprintf(line, sizeof line, "%s %" PRIu64 "\n", verb, number);
    channel_send(channel->stream, span_from(line), 1);
}

static void ping(struct channel *channel)
{
    ASSERT(channel->state == CHANNEL_IDLE);
    send_line(channel, "ping", (uint64_t)clock_ms());
    channel->state = CHANNEL_AWAITING_PONG;
    timer_start(&channel->timer,
                channel->heartbeat_ms > ANSWER_MS ? channel->heartbeat_ms : ANSWER_MS);
}

/* A ping's token is the time at which we sent it. Trust runs from then, by our own clock. */
static void take_pong(struct channel *channel, uint64_t sent_ms, struct span rest)
{
    uint64_t good_for_ms = span_cut_number(&rest, ' ');
    uint64_t heartbeat_ms = span_cut_number(&rest, ' ');
    if (channel->state != CHANNEL_AWAITING_PONG || sent_ms > (uint64_t)clock_ms() ||
        good_for_ms > TERM_MAX_MS || heartbeat_ms > TERM_MAX_MS)
        return;
    grantor_of(channel)->trusted_until_ms = (int64_t)sent_ms + less_drift((int64_t)good_for_ms);
    channel->heartbeat_ms =
        heartbeat_ms > HEARTBEAT_MIN_MS ? (int64_t)heartbeat_ms : HEARTBEAT_MIN_MS;
    channel->state = CHANNEL_IDLE;
    channel->retry_ms = 0;
    channel->heard_ms = loop_now_ms();
    timer_start(&channel->timer, channel->heartbeat_ms);
}

/* Only the answer to the latest request counts. Copies that were stored after an earlier request
 * are marked by now too, and the earlier answer does not cover them. */
static void take_renewal(const struct channel *channel, uint64_t token, struct span rest)
{
    struct grantor *grantor = grantor_of(channel);
    uint64_t term_ms = span_cut_number(&rest, ' ');
    if (token != (uint64_t)channel->renewal_token || term_ms > TERM_MAX_MS || rest.length == 0)
        return;
    int64_t until_ms = channel->renewal_token + less_drift((int64_t)term_ms);
    if (grantor->needed_until_ms < until_ms)
        grantor->needed_until_ms = until_ms;
    while (rest.length > 0)
        copies_renew(span_cut_number(&rest, ' '), grantor->session, until_ms);
}

static void take_line(void *context, struct channel_line line)
{
    struct channel *channel = context;
    switch (line.verb) {
    case VERB_PONG:
        take_pong(channel, line.number, line.rest);
        break;
    case VERB_RENEWED:
        take_renewal(channel, line.number, line.rest);
        break;
    case VERB_DROP:
        channel->taken.count = line.number;
        while (line.rest.length > 0) {
            uint64_t id = span_cut_number(&line.rest, ' ');
            channel->taken.need_commit |= copies_drop(id, grantor_of(channel)->session);
            proxy_count(COUNT_invalidations, 1);
        }
        break;
    case VERB_GONE:
        channel->is_gone = true;
        break;
    default: /* the protocol has unknown lines skipped */
        break;
    }
}

/* The timer only makes the loop turn, so that channels_poll() looks at the commit again. */
static void on_commit_timer(struct timer *timer)
{
}

/* Acknowledges drops once they would outlast a crash, since the grantor sends a drop again only
 * while it is unacknowledged. Drops that come during a commit wait for the next one, so they do not
 * delay the earlier drops. */
static void acknowledge(struct channel *channel)
{
    static struct timer commit_timer = {.fire = on_commit_timer};
    while (channel->committing || channel->taken.count) {
        if (!channel->committing) {
            channel->committing = channel->taken.count;
            channel->commit =
                (struct purge){.commit = channel->taken.need_commit ? tier_bottom()->commit() : 0,
                               .commit_began_ms = clock_ms()};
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
    ASSERT(is_open(channel));
    bool usable = channel_receive(channel->stream, take_line, channel);
    acknowledge(channel);
    if (channel->is_gone)
        forget_grantor(channel);
    else if (!usable)
        back_off(channel);
}

static void on_upstream(void *owner)
{
    struct channel *channel = owner;
    ASSERT(channel->state == CHANNEL_OPENING);
    if (channel->upstream->state == UPSTREAM_AWAITING)
        return;
    if (channel->upstream->state != UPSTREAM_SWITCHED ||
        !head_lists(&channel->upstream->reply, FIELD_UPGRADE, SPAN(LEASE_PROTOCOL))) {
        if (channel->upstream->has_reply && channel->retry_ms == 0)
            report(
                "the channel for leases at %.200s was refused with %d, so its objects are polled; "
                "does a proxy on the way drop upgrades?",
                grantor_of(channel)->url, channel->upstream->reply.status);
        back_off(channel);
        return;
    }
    channel->stream = upstream_take_stream(channel->upstream);
    upstream_close(channel->upstream);
    channel->upstream = NULL;
    channel->state = CHANNEL_IDLE;
    stream_hand_over(channel->stream, on_stream, channel);
    stream_wake(channel->stream);
    ping(channel);
}

/* Asks for an upgrade on the URL that is recorded for the grantor. */
static void open_channel(struct channel *channel)
{
    ASSERT(channel->state == CHANNEL_CLOSED);
    const struct grantor *grantor = grantor_of(channel);
    struct request *request =
        background_request(grantor->scope, "OPTIONS",
                           (struct span){grantor->url, strnlen(grantor->url, sizeof grantor->url)},
                           SPAN("Connection: upgrade\r\nUpgrade: " LEASE_PROTOCOL "\r\n"));
    if (!request) {
        forget_grantor(channel);
        return;
    }
    char field[96];
    snprintf(field, sizeof field, "Cache-Lease: holder=%" PRIu64 ", session=%" PRIu64 "\r\n",
             proxy.segment->header->leases.holder, grantor->session);
    channel->upstream = origin_request_open(&(struct upstream_params){
        .request = request, .fields = span_from(field), .notify = on_upstream, .owner = channel});
    channel->state = CHANNEL_OPENING;
    timer_start(&channel->timer, ANSWER_MS);
    request_release(request);
}

static void on_timer(struct timer *timer)
{
    struct channel *channel = CONTAINER_OF(timer, struct channel, timer);
    switch (channel->state) {
    case CHANNEL_CLOSED:
        UNREACHABLE();
    case CHANNEL_BACKING_OFF:
        channel->state = CHANNEL_CLOSED;
        break;
    case CHANNEL_OPENING:
    case CHANNEL_AWAITING_PONG:
        back_off(channel);
        break;
    case CHANNEL_IDLE:
        if (grantor_of(channel)->needed_until_ms < loop_now_ms())
            close_channel(channel);
        else
            ping(channel);
        break;
    }
}

void channels_poll(void)
{
    for (struct channel *channel = channels;
         channel < channels + GRANTORS_MAX && channel->timer.fire; channel++) {
        const struct grantor *grantor = grantor_of(channel);
        acknowledge(channel);
        if (!grantor->session || channel->state == CHANNEL_OPENING || is_open(channel))
            continue;
        channel->heard_ms = channel->heard_ms ? channel->heard_ms : loop_now_ms();
        if (loop_now_ms() > channel->heard_ms + FORGET_MS)
            forget_grantor(channel);
        else if (channel->state == CHANNEL_CLOSED && grantor->needed_until_ms > loop_now_ms())
            open_channel(channel);
    }
}

static void send_ids(struct channel *channel, const char *verb, int64_t number, const uint64_t *ids,
                     size_t count)
{
    ASSERT(is_open(channel));
    SCRATCH_BUFFER(line);
    for (size_t first = 0; first < count; first += IDS_PER_LINE) {
        line->length = 0;
        buffer_printf(line, "%s %" PRId64, verb, number);
        for (size_t i = first; i < count && i < first + IDS_PER_LINE; i++)
            buffer_printf(line, " %" PRIu64, ids[i]);
        buffer_add_char(line, '\n');
        channel_send(channel->stream, buffer_span(line), 1);
    }
}

void channel_release(uint32_t grantor_index, const uint64_t *ids, size_t count)
{
    ASSERT(grantor_index < GRANTORS_MAX);
    struct channel *channel = &channels[grantor_index];
    if (!is_open(channel))
        return;
    /* A lease that a worker asks for from now on has a greater `ask`, so the grantor keeps it. */
    int64_t ask = clock_ns();
    for (size_t i = 0; i < count; i++)
        copies_release(ids[i], grantor_of(channel)->session);
    send_ids(channel, "release", ask, ids, count);
}

void channel_renew(uint32_t grantor_index, const uint64_t *ids, size_t count)
{
    ASSERT(grantor_index < GRANTORS_MAX);
    struct channel *channel = &channels[grantor_index];
    if (!is_open(channel) || count == 0)
        return;
    for (size_t i = 0; i < count; i++)
        copies_await_renewal(ids[i], grantor_of(channel)->session);
    channel->renewal_token = clock_ms();
    send_ids(channel, "renew", channel->renewal_token, ids, count);
}

void channels_open(void)
{
    for (struct channel *channel = channels; channel < channels + GRANTORS_MAX; channel++)
        channel->timer.fire = on_timer;
}
