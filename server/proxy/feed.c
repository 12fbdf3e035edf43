#include "server/proxy/feed.h"

#include "server/http/validators.h"
#include "server/proxy/cache/stored.h"
#include "server/proxy/proxy.h"

enum {
    PIECES_PER_SEND = 12,
    WINDOW_MAX = 1024 * 1024,
    KEEPING_UP_MS = 10,
};

void feed_open(struct feed *feed, struct request *request, struct entry *entry,
               const struct fetch *fetch)
{
    *feed = (struct feed){.request = request, .entry = entry_hold(entry), .fetch = fetch};
    if (entry)
        feed->reader = body_open(&proxy.segment->pool, entry);
}

void feed_close(struct feed *feed)
{
    waiter_stop(&feed->waiter);
    if (feed->rescue)
        call_close(feed->rescue);
    feed->rescue = NULL;
    entry_drop(&feed->entry);
}

struct span feed_trailers(const struct feed *feed)
{
    return feed->fetch ? feed->fetch->call->trailers : SPAN("");
}

static void open_rescue(struct feed *feed, struct stream *client)
{
    struct buffer fields = {0};
    if (entry_is_part(feed->entry)) {
        struct range range = stored_range(feed->entry);
        buffer_add(&fields, SPAN("Range: bytes="));
        buffer_add_number(&fields, range.start);
        buffer_add_char(&fields, '-');
        buffer_add_number(&fields, range.end - 1);
        buffer_add(&fields, SPAN("\r\n"));
    }
    feed->rescue = call_open(&(struct order){.request = feed->request,
                                             .omit = CACHE_CONDITIONS | HAS(RANGE) | HAS(IF_RANGE),
                                             .fields = buffer_span(&fields),
                                             .notify = stream_notify,
                                             .owner = client});
    buffer_free(&fields);
}

static bool rescue_fits(const struct feed *feed)
{
    static struct head head;
    const struct call *call = feed->rescue;
    const struct entry *entry = feed->entry;
    uint64_t length = body_of(entry)->length;
    struct range range = {0};
    uint64_t total = 0;
    struct draft unused;
    enum refusal refusal =
        intake_draft(feed->request, &call->reply, LENGTH_UNKNOWN, moment_now(), &unused);
    /* The head that has gone out says that the body may be shared. */
    if (refusal == REFUSAL_PRIVATE || refusal == REFUSAL_NO_STORE ||
        refusal == REFUSAL_AUTHORIZATION)
        return false;
    if (call->reply.status == 206 && !range_of_reply(&call->reply, &range, &total))
        return false;
    return call->reply.status == (entry_is_part(entry) ? 206 : entry->facts.status) &&
           range.start == entry_part(entry).offset && total == entry_part(entry).total &&
           (length == LENGTH_UNKNOWN || !framing_has_length(call->framing) ||
            call->framing.length == length) &&
           validators_select(&call->reply, stored_head(entry, &head), time(NULL));
}

static bool matches_stored(struct feed *feed, uint64_t offset, struct span data)
{
    body_seek(&feed->reader, offset);
    for (struct bytes piece; (piece = body_read(&feed->reader, data.length)).length > 0;) {
        if (memcmp(piece.data, data.data, piece.length) != 0)
            return false;
        data = span_after(data, piece.length);
    }
    return true;
}

static struct span at_most(struct span data, uint64_t length)
{
    return span_first(data, data.length < length ? data.length : length);
}

/* Large sends cost less for each byte, but only a client that keeps up is worth their memory. */
static void adjust_window(struct feed *feed)
{
    if (!feed->window || loop_now_ms() - feed->pumped_ms > KEEPING_UP_MS)
        feed->window = STREAM_BACKLOG_MAX;
    else if (feed->window < WINDOW_MAX)
        feed->window *= 2;
    feed->pumped_ms = loop_now_ms();
}

/* `start` is the offset of the first byte that the call gives us. */
static enum flow pump_call(struct feed *feed, struct call *call, uint64_t start,
                           struct reply *reply, uint64_t end)
{
    if (stream_backlog(reply->stream) == 0)
        adjust_window(feed);
    struct span data;
    while (feed->offset < end && (data = call_peek(call)).length > 0) {
        uint64_t at = start + feed->taken;
        if (at < feed->offset) {
            data = at_most(data, feed->offset - at);
            if (feed->rescue && !matches_stored(feed, at, data))
                return FLOW_BROKEN;
        } else if (stream_has_room(reply->stream) || stream_backlog(reply->stream) < feed->window) {
            data = at_most(data, end - at);
            if (call->loan)
                reply_lend(reply, data, call->loan);
            else
                reply_write(reply, data);
            feed->offset += data.length;
        } else {
            return FLOW_PAUSED;
        }
        feed->taken += data.length;
        call_consume(call, data.length);
    }
    if (feed->offset == end)
        return FLOW_DONE;
    if (call->state == CALL_READING)
        return FLOW_PAUSED;
    bool whole = call->state == CALL_DONE && start + feed->taken == feed->offset;
    return whole && end == LENGTH_UNKNOWN ? FLOW_DONE : FLOW_BROKEN;
}

static enum flow pump_beyond_stored(struct feed *feed, struct reply *reply, uint64_t end)
{
    if (feed->fetch) {
        uint64_t start = feed->entry ? body_of(feed->entry)->filled : 0;
        return pump_call(feed, feed->fetch->call, start, reply, end);
    }
    assert(feed->entry);
    if (!feed->rescue)
        open_rescue(feed, reply->stream);
    if (feed->rescue->state == CALL_AWAITING)
        return FLOW_PAUSED;
    if (!feed->rescue->has_reply || (feed->taken == 0 && !rescue_fits(feed)))
        return FLOW_BROKEN;
    return pump_call(feed, feed->rescue, 0, reply, end);
}

/* Returns false if it stopped for want of bytes. */
static bool lend_stored(struct feed *feed, struct reply *reply, uint64_t end)
{
    body_seek(&feed->reader, feed->offset);
    for (int i = 0; i < PIECES_PER_SEND && feed->offset < end; i++) {
        struct bytes piece = body_read(&feed->reader, end - feed->offset);
        if (piece.length == 0)
            return false;
        reply_lend(reply, span_of(piece), NULL);
        feed->offset += piece.length;
    }
    return true;
}

enum flow feed_pump(struct feed *feed, struct reply *reply, uint64_t end)
{
    if (!feed->entry)
        return pump_beyond_stored(feed, reply, end);
    struct body *body = feed->reader.body;
    enum body_state state = body->state; /* read first: bytes are filled before it changes */
    if (!stream_has_room(reply->stream))
        return FLOW_PAUSED;
    if (lend_stored(feed, reply, end))
        return feed->offset == end ? FLOW_DONE : FLOW_PAUSED;
    if (state == BODY_COMPLETE)
        return end == LENGTH_UNKNOWN ? FLOW_DONE : FLOW_BROKEN;
    if (state == BODY_ABANDONED)
        return pump_beyond_stored(feed, reply, end);
    if (!feed->fetch)
        wait_for_body(&feed->waiter, reply->stream, body, feed->offset);
    return FLOW_PAUSED;
}
