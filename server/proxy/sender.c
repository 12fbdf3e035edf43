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

static void read_from_tier(struct sender *sender, struct entry *entry, const struct entry *outgrown)
{
    sender->tier_reader = tier->reader_open(entry, task_run, sender->task);
    if (!stored_is_strong(entry))
        sender->sent = outgrown ? sent_digest_of_stored(outgrown) : sent_digest_new();
}

void sender_open(struct sender *sender, struct request *request, struct task *task,
                 struct entry *entry, struct fetch *fetch)
{
    *sender = (struct sender){
        .request = request, .task = task, .entry = entry_hold(entry), .fetch = fetch};
    if (entry && entry->meta.on_disk)
        read_from_tier(sender, entry, NULL);
    else if (entry)
        sender->reader = body_open(&proxy.segment->pool, entry);
}

void sender_record_hit(struct sender *sender)
{
    const struct request *request = sender->request;
    if (!sender->tier_reader)
        store_record_hit(&proxy.store, sender->entry);
    else if (tier->record_hit(sender->entry) && request->method == METHOD_GET &&
             !(request->head.present & HAS(RANGE)))
        sender->promotion = promotion_begin(sender->entry);
}

static void set_extra_window(struct sender *sender, size_t size)
{
    extra_windows = extra_windows - sender->extra_window + size;
    sender->extra_window = size;
}

void sender_close(struct sender *sender)
{
    waiter_stop(&sender->waiter);
    refetch_free(sender->refetch);
    sent_digest_free(sender->sent);
    promotion_abandon(&sender->promotion);
    if (sender->tier_reader)
        tier->reader_close(sender->tier_reader);
    set_extra_window(sender, 0);
    entry_drop(&sender->entry);
    entry_drop(&sender->outgrown);
    *sender = (struct sender){0};
}

struct span sender_trailers(const struct sender *sender)
{
    return sender->fetch ? sender->fetch->upstream->trailers : SPAN("");
}

bool sender_can_seek(const struct sender *sender)
{
    if (sender->tier_reader)
        return !sender->sent;
    return sender->entry && body_of(sender->entry)->state == BODY_COMPLETE;
}

static bool own_fetch_can_relay(const struct sender *sender, uint64_t offset)
{
    return sender->fetch && writer_can_relay(&sender->fetch->writer, offset);
}

/* It is kept pinned, since what has been sent from it may still be on its way. */
static bool follow_to_tier(struct sender *sender)
{
    struct entry *rest = NULL;
    if (sender->fetch && sender->fetch->writer.entry != sender->entry)
        rest = entry_hold(sender->fetch->writer.entry);
    else if (tier && !sender->fetch)
        rest = lookup_continuation(sender->entry);
    if (!rest)
        return false;
    read_from_tier(sender, rest, sender->entry);
    sender->outgrown = sender->entry;
    sender->entry = rest;
    return true;
}

static enum flow prepare_tier(struct sender *sender, struct range first)
{
    enum tier_result result = tier->verify(sender->tier_reader, first);
    if (result == TIER_WAIT)
        return FLOW_PAUSED;
    bool readable = result == TIER_READY || result == TIER_END ||
                    (result == TIER_ABSENT && sender->fetch &&
                     (first.end == 0 || own_fetch_can_relay(sender, first.start)));
    if (!readable && (sender->sent || first.end == 0))
        stored_remove(sender->entry);
    return readable ? FLOW_DONE : FLOW_BROKEN;
}

enum flow sender_prepare(struct sender *sender)
{
    struct body *body = sender->entry ? body_of(sender->entry) : NULL;
    enum body_state state = body ? body->state : BODY_COMPLETE;
    if (!sender->tier_reader && (state == BODY_COMPLETE || sender->fetch))
        return FLOW_DONE;
    if (sender->fetch && sender->fetch->is_whole)
        return FLOW_DONE;
    struct ranges wanted = stored_wanted(sender->entry, sender->request);
    struct range first = ranges_hull(&wanted);
    if (sender->tier_reader)
        return prepare_tier(sender, first);
    /* A refetch can vouch for a body only by bytes that have been sent. */
    uint64_t start = first.start - entry_part(sender->entry).offset;
    if (state == BODY_ABANDONED)
        return FLOW_BROKEN;
    if (wanted.count == 0 || body->filled > start)
        return FLOW_DONE;
    wait_for_body(&sender->waiter, sender->task, body, start);
    return FLOW_PAUSED;
}

/* Large sends cost less for each byte, but only a client that keeps up is worth their memory. */
static void adjust_window(struct sender *sender)
{
    size_t doubled = 2 * sender->extra_window + STREAM_BACKLOG_MAX;
    if (loop_now_ms() - sender->pumped_ms > KEEPING_UP_MS)
        set_extra_window(sender, 0);
    else if (doubled <= EXTRA_WINDOW_MAX && extra_windows + doubled <= EXTRA_WINDOWS_MAX)
        set_extra_window(sender, doubled);
    sender->pumped_ms = loop_now_ms();
}

static bool has_room(const struct sender *sender, const struct reply *reply)
{
    return reply_backlog(reply) < STREAM_BACKLOG_MAX + sender->extra_window &&
           !reply_filter_is_busy(reply);
}

static uint64_t piece_until(const struct sender *sender, const struct reply *reply, uint64_t end)
{
    return end - sender->offset < reply_piece_max(reply) ? end - sender->offset
                                                         : reply_piece_max(reply);
}

static void note_sent(struct sender *sender, struct span data)
{
    /* Nothing can turn out to be missing after the last piece. */
    if (sender->sent && !sender->refetch &&
        sender->offset + data.length < stored_length(sender->entry))
        sent_digest_add(sender->sent, sender->offset, data);
    if (sender->promotion)
        promotion_add(&sender->promotion, sender->entry, sender->offset, data);
    sender->offset += data.length;
}

static enum step relay(struct sender *sender, struct reply *reply, uint64_t end,
                       struct writer *writer, struct upstream_request *upstream)
{
    uint64_t stop = sender->entry && writer->end < end ? writer->end : end;
    promotion_abandon(&sender->promotion);
    for (struct span data; (data = writer_relay(writer, upstream, sender->offset)).length > 0 &&
                           sender->offset < stop;) {
        if (!has_room(sender, reply))
            return STEP_PAUSED;
        data = span_at_most(data, piece_until(sender, reply, stop));
        reply_write(reply, data);
        note_sent(sender, data);
    }
    if (sender->offset == stop)
        return stop == end ? STEP_DONE : STEP_AGAIN;
    if (upstream->state == UPSTREAM_READING)
        return STEP_PAUSED;
    bool whole = upstream->state == UPSTREAM_DONE && writer->at == sender->offset;
    return whole && end == LENGTH_UNKNOWN ? STEP_DONE : STEP_BROKEN;
}

/* Returns false if it stopped for want of bytes. */
static bool lend_stored(struct sender *sender, struct reply *reply, uint64_t end)
{
    body_seek(&sender->reader, sender->offset);
    for (int i = 0; i < PIECES_PER_SEND && sender->offset < end; i++) {
        struct bytes piece = body_read(&sender->reader, piece_until(sender, reply, end));
        if (piece.length == 0)
            return false;
        reply_lend(reply, span_of(piece), NULL);
        sender->offset += piece.length;
        if (reply->filter && !has_room(sender, reply))
            break;
    }
    return true;
}

static enum step pump_memory(struct sender *sender, struct reply *reply, uint64_t end)
{
    struct body *body = sender->reader.body;
    enum body_state state = body->state; /* read first: bytes are filled before it changes */
    if (reply_backlog(reply) >= STREAM_BACKLOG_MAX || reply_filter_is_busy(reply))
        return STEP_PAUSED;
    /* A filter may have sent nothing, and then no completion would wake us. */
    if (lend_stored(sender, reply, end))
        return sender->offset == end      ? STEP_DONE
               : reply_backlog(reply) > 0 ? STEP_PAUSED
                                          : STEP_AGAIN;
    if (state == BODY_COMPLETE)
        return end == LENGTH_UNKNOWN ? STEP_DONE : STEP_BROKEN;
    if (state == BODY_ABANDONED)
        return !sender->refetch && follow_to_tier(sender) ? STEP_AGAIN : STEP_MISSING;
    if (!sender->fetch)
        wait_for_body(&sender->waiter, sender->task, body, sender->offset);
    return STEP_PAUSED;
}

static enum tier_result splice_tier(struct sender *sender, struct reply *reply, uint64_t end)
{
    struct stream *socket = reply->downstream->socket;
    bool needs_bytes = sender->sent || sender->promotion || reply->filter;
    if (!socket || needs_bytes || end == LENGTH_UNKNOWN)
        return TIER_ABSENT;
    size_t taken = 0;
    enum tier_result result =
        tier->splice(sender->tier_reader, (struct range){sender->offset, end}, socket, &taken);
    reply_count(reply, taken);
    sender->offset += taken;
    sender->has_spliced |= taken > 0;
    return result;
}

static enum step confirm_spliced(struct sender *sender, const struct reply *reply)
{
    enum tier_result result =
        reply_backlog(reply) > 0 ? TIER_WAIT : tier->confirm(sender->tier_reader);
    sender->has_spliced = sender->is_confirming = result != TIER_READY;
    return result == TIER_READY ? STEP_AGAIN : result == TIER_WAIT ? STEP_PAUSED : STEP_BROKEN;
}

static enum step pump_tier(struct sender *sender, struct reply *reply, uint64_t end)
{
    struct tier_reader *reader = sender->tier_reader;
    if (sender->is_confirming)
        return confirm_spliced(sender, reply);
    while (sender->offset < end) {
        if (splice_tier(sender, reply, end) != TIER_ABSENT)
            return STEP_PAUSED;
        /* What it lends stays whole until its last byte has gone. */
        bool may_lend =
            reply_backlog(reply) <= sender->extra_window && !reply_filter_is_busy(reply);
        enum tier_result result = may_lend ? tier->read(reader, sender->offset) : TIER_WAIT;
        if (result == TIER_WAIT)
            return STEP_PAUSED;
        if (sender->has_spliced &&
            (result != TIER_READY || reader->data.length >= end - sender->offset))
            return confirm_spliced(sender, reply);
        if (result == TIER_END)
            return end == LENGTH_UNKNOWN ? STEP_DONE : STEP_BROKEN;
        if (result != TIER_READY)
            return STEP_MISSING;
        struct span data = span_at_most(reader->data, piece_until(sender, reply, end));
        reply_lend(reply, data, reader->loan);
        note_sent(sender, data);
    }
    return STEP_DONE;
}

/* If what a refetch has stored cannot be read either, the next only relays; and there is no third.
 */
static enum step start_refetch(struct sender *sender, uint64_t end)
{
    struct refetch *last = sender->refetch;
    bool in_vain = last && last->from == sender->offset;
    if (last && (sender->sent || (in_vain && !last->may_store)))
        return STEP_BROKEN;
    if (sender->sent)
        stored_remove(sender->entry);
    else if (!sender->tier_reader)
        sender->sent = sent_digest_of_stored(sender->entry);
    refetch_free(last);
    sender->refetch = refetch_start(&(struct refetch_params){
        sender->request,
        sender->entry,
        sender->sent,
        {sender->offset, end},
        !in_vain,
        sender->fetch && sender->fetch->state == FETCH_RENEWED && sender->fetch->refusal,
        task_run,
        sender->task});
    return STEP_PAUSED;
}

static enum step pump_missing(struct sender *sender, struct reply *reply, uint64_t end)
{
    struct fetch *fetch = sender->fetch;
    if (own_fetch_can_relay(sender, sender->offset))
        return relay(sender, reply, end, &fetch->writer, fetch->upstream);
    return start_refetch(sender, end);
}

static enum step take_step(struct sender *sender, struct reply *reply, uint64_t end)
{
    struct refetch *refetch = sender->refetch;
    if (!sender->entry)
        return relay(sender, reply, end, &sender->fetch->writer, sender->fetch->upstream);
    if (refetch) {
        refetch_advance(refetch);
        if (refetch->state != REFETCH_READY)
            return refetch->state == REFETCH_FAILED ? STEP_BROKEN : STEP_PAUSED;
        if (writer_can_relay(&refetch->writer, sender->offset))
            return relay(sender, reply, end, &refetch->writer, refetch->upstream);
    }
    enum step step =
        sender->tier_reader ? pump_tier(sender, reply, end) : pump_memory(sender, reply, end);
    return step == STEP_MISSING ? pump_missing(sender, reply, end) : step;
}

enum flow sender_pump(struct sender *sender, struct reply *reply, uint64_t end)
{
    static const enum flow flows[] = {
        [STEP_PAUSED] = FLOW_PAUSED, [STEP_DONE] = FLOW_DONE, [STEP_BROKEN] = FLOW_BROKEN};
    if (reply_backlog(reply) == 0)
        adjust_window(sender);
    enum step step;
    while ((step = take_step(sender, reply, end)) == STEP_AGAIN)
        continue;
    return flows[step];
}
