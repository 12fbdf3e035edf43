#include "server/proxy/sender.h"

#include "server/cache/lookup.h"
#include "server/cache/promotion.h"
#include "server/cache/stored.h"
#include "server/cache/update.h"
#include "server/proxy/refetch.h"
#include "server/request/context.h"

enum {
    PIECES_PER_SEND = 12,
    KEEPING_UP_MS = 10,
    EXTRA_WINDOW_MAX = 1024 * 1024,
    /* A client that stalls keeps what its window let in, so a worker's clients share this much. */
    EXTRA_WINDOWS_MAX = 8 * 1024 * 1024,
};

/* What one source of bytes has led to. */
enum step {
    STEP_PAUSED,
    STEP_DONE,
    STEP_BROKEN,
    STEP_MISSING, /* it lacks the next byte */
    STEP_AGAIN,
};

static size_t extra_windows;

static void read_from_tier(struct feed *feed, struct entry *entry, const struct entry *outgrown)
{
    feed->tier_reader = tier->reader_open(entry, stream_notify, feed->client);
    if (!stored_is_strong(entry))
        feed->proof = outgrown ? proof_of_stored(outgrown) : proof_new();
}

void feed_open(struct feed *feed, struct request *request, struct stream *client,
               struct entry *entry, struct fetch *fetch)
{
    *feed = (struct feed){
        .request = request, .client = client, .entry = entry_hold(entry), .fetch = fetch};
    if (entry && entry->facts.on_disk)
        read_from_tier(feed, entry, NULL);
    else if (entry)
        feed->reader = body_open(&proxy.segment->pool, entry);
}

void feed_note_hit(struct feed *feed)
{
    const struct request *request = feed->request;
    if (!feed->tier_reader)
        store_note_hit(&proxy.store, feed->entry);
    else if (tier->note_hit(feed->entry) && request->method == METHOD_GET &&
             !(request->head.present & HAS(RANGE)))
        feed->promotion = promotion_begin(feed->entry);
}

static void set_extra_window(struct feed *feed, size_t size)
{
    extra_windows = extra_windows - feed->extra_window + size;
    feed->extra_window = size;
}

void feed_close(struct feed *feed)
{
    waiter_stop(&feed->waiter);
    rescue_free(feed->rescue);
    proof_free(feed->proof);
    promotion_abandon(&feed->promotion);
    if (feed->tier_reader)
        tier->reader_close(feed->tier_reader);
    set_extra_window(feed, 0);
    entry_drop(&feed->entry);
    entry_drop(&feed->outgrown);
    *feed = (struct feed){0};
}

struct span feed_trailers(const struct feed *feed)
{
    return feed->fetch ? feed->fetch->call->trailers : SPAN("");
}

bool feed_can_seek(const struct feed *feed)
{
    if (feed->tier_reader)
        return !feed->proof;
    return feed->entry && body_of(feed->entry)->state == BODY_COMPLETE;
}

static bool own_fetch_can_relay(const struct feed *feed, uint64_t offset)
{
    return feed->fetch && writer_can_relay(&feed->fetch->writer, offset);
}

/* It is kept pinned, since what has been sent from it may still be on its way. */
static bool follow_to_tier(struct feed *feed)
{
    struct entry *rest = NULL;
    if (feed->fetch && feed->fetch->writer.entry != feed->entry)
        rest = entry_hold(feed->fetch->writer.entry);
    else if (tier && !feed->fetch)
        rest = lookup_continuation(feed->entry);
    if (!rest)
        return false;
    read_from_tier(feed, rest, feed->entry);
    feed->outgrown = feed->entry;
    feed->entry = rest;
    return true;
}

static enum flow prepare_tier(struct feed *feed, struct range first)
{
    enum tier_result result = tier->verify(feed->tier_reader, first);
    if (result == TIER_WAIT)
        return FLOW_PAUSED;
    bool readable = result == TIER_READY || result == TIER_END ||
                    (result == TIER_ABSENT && feed->fetch &&
                     (first.end == 0 || own_fetch_can_relay(feed, first.start)));
    if (!readable && (feed->proof || first.end == 0))
        stored_remove(feed->entry);
    return readable ? FLOW_DONE : FLOW_BROKEN;
}

enum flow feed_prepare(struct feed *feed)
{
    struct body *body = feed->entry ? body_of(feed->entry) : NULL;
    enum body_state state = body ? body->state : BODY_COMPLETE;
    if (!feed->tier_reader && (state == BODY_COMPLETE || feed->fetch))
        return FLOW_DONE;
    if (feed->fetch && feed->fetch->is_whole)
        return FLOW_DONE;
    struct ranges wanted = stored_wanted(feed->entry, feed->request);
    struct range first = wanted.count ? wanted.items[0] : (struct range){0};
    if (feed->tier_reader)
        return prepare_tier(feed, first);
    /* A rescue can vouch for a body only by bytes that have been sent. */
    uint64_t start = first.start - entry_part(feed->entry).offset;
    if (state == BODY_ABANDONED)
        return FLOW_BROKEN;
    if (wanted.count == 0 || body->filled > start)
        return FLOW_DONE;
    wait_for_body(&feed->waiter, feed->client, body, start);
    return FLOW_PAUSED;
}

/* Large sends cost less for each byte, but only a client that keeps up is worth their memory. */
static void adjust_window(struct feed *feed)
{
    size_t doubled = 2 * feed->extra_window + STREAM_BACKLOG_MAX;
    if (loop_now_ms() - feed->pumped_ms > KEEPING_UP_MS)
        set_extra_window(feed, 0);
    else if (doubled <= EXTRA_WINDOW_MAX && extra_windows + doubled <= EXTRA_WINDOWS_MAX)
        set_extra_window(feed, doubled);
    feed->pumped_ms = loop_now_ms();
}

static bool has_room(const struct feed *feed)
{
    return stream_backlog(feed->client) < STREAM_BACKLOG_MAX + feed->extra_window;
}

static void note_sent(struct feed *feed, struct span data)
{
    if (feed->proof && !feed->rescue)
        proof_add(feed->proof, feed->offset, data);
    if (feed->promotion)
        promotion_add(&feed->promotion, feed->entry, feed->offset, data);
    feed->offset += data.length;
}

static enum step relay(struct feed *feed, struct reply *reply, uint64_t end, struct writer *writer,
                       struct call *call)
{
    uint64_t stop = feed->entry && writer->end < end ? writer->end : end;
    promotion_abandon(&feed->promotion);
    for (struct span data;
         (data = writer_relay(writer, call, feed->offset)).length > 0 && feed->offset < stop;) {
        if (!has_room(feed))
            return STEP_PAUSED;
        data = span_at_most(data, stop - feed->offset);
        reply_write(reply, data);
        note_sent(feed, data);
    }
    if (feed->offset == stop)
        return stop == end ? STEP_DONE : STEP_AGAIN;
    if (call->state == CALL_READING)
        return STEP_PAUSED;
    bool whole = call->state == CALL_DONE && writer->at == feed->offset;
    return whole && end == LENGTH_UNKNOWN ? STEP_DONE : STEP_BROKEN;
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

static enum step pump_memory(struct feed *feed, struct reply *reply, uint64_t end)
{
    struct body *body = feed->reader.body;
    enum body_state state = body->state; /* read first: bytes are filled before it changes */
    if (!stream_has_room(reply->stream))
        return STEP_PAUSED;
    if (lend_stored(feed, reply, end))
        return feed->offset == end ? STEP_DONE : STEP_PAUSED;
    if (state == BODY_COMPLETE)
        return end == LENGTH_UNKNOWN ? STEP_DONE : STEP_BROKEN;
    if (state == BODY_ABANDONED)
        return !feed->rescue && follow_to_tier(feed) ? STEP_AGAIN : STEP_MISSING;
    if (!feed->fetch)
        wait_for_body(&feed->waiter, reply->stream, body, feed->offset);
    return STEP_PAUSED;
}

static enum step pump_tier(struct feed *feed, struct reply *reply, uint64_t end)
{
    struct tier_reader *reader = feed->tier_reader;
    while (feed->offset < end) {
        /* What it lends stays whole until its last byte has gone. */
        bool may_lend = stream_backlog(feed->client) <= feed->extra_window;
        enum tier_result result = may_lend ? tier->read(reader, feed->offset) : TIER_WAIT;
        if (result == TIER_WAIT)
            return STEP_PAUSED;
        if (result == TIER_END)
            return end == LENGTH_UNKNOWN ? STEP_DONE : STEP_BROKEN;
        if (result != TIER_READY)
            return STEP_MISSING;
        struct span data = span_at_most(reader->data, end - feed->offset);
        reply_lend(reply, data, reader->loan);
        note_sent(feed, data);
    }
    return STEP_DONE;
}

/* If what a rescue has stored cannot be read either, the next only relays; and there is no third.
 */
static enum step start_rescue(struct feed *feed, uint64_t end)
{
    struct rescue *last = feed->rescue;
    bool in_vain = last && last->from == feed->offset;
    if (last && (feed->proof || (in_vain && !last->may_store)))
        return STEP_BROKEN;
    if (feed->proof)
        stored_remove(feed->entry);
    else if (!feed->tier_reader)
        feed->proof = proof_of_stored(feed->entry);
    rescue_free(last);
    feed->rescue = rescue_start(&(struct rescue_order){feed->request,
                                                       feed->entry,
                                                       feed->proof,
                                                       {feed->offset, end},
                                                       !in_vain,
                                                       stream_notify,
                                                       feed->client});
    return STEP_PAUSED;
}

static enum step pump_missing(struct feed *feed, struct reply *reply, uint64_t end)
{
    struct fetch *fetch = feed->fetch;
    if (own_fetch_can_relay(feed, feed->offset))
        return relay(feed, reply, end, &fetch->writer, fetch->call);
    return start_rescue(feed, end);
}

static enum step take_step(struct feed *feed, struct reply *reply, uint64_t end)
{
    struct rescue *rescue = feed->rescue;
    if (!feed->entry)
        return relay(feed, reply, end, &feed->fetch->writer, feed->fetch->call);
    if (rescue) {
        rescue_advance(rescue);
        if (rescue->state != RESCUE_READY)
            return rescue->state == RESCUE_FAILED ? STEP_BROKEN : STEP_PAUSED;
        if (writer_can_relay(&rescue->writer, feed->offset))
            return relay(feed, reply, end, &rescue->writer, rescue->call);
    }
    enum step step =
        feed->tier_reader ? pump_tier(feed, reply, end) : pump_memory(feed, reply, end);
    return step == STEP_MISSING ? pump_missing(feed, reply, end) : step;
}

enum flow feed_pump(struct feed *feed, struct reply *reply, uint64_t end)
{
    static const enum flow flows[] = {
        [STEP_PAUSED] = FLOW_PAUSED, [STEP_DONE] = FLOW_DONE, [STEP_BROKEN] = FLOW_BROKEN};
    if (stream_backlog(feed->client) == 0)
        adjust_window(feed);
    enum step step;
    while ((step = take_step(feed, reply, end)) == STEP_AGAIN)
        continue;
    return flows[step];
}
