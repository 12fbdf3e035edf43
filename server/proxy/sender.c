#include "server/proxy/sender.h"

#include "server/cache/promotion.h"
#include "server/cache/stored.h"
#include "server/cache/update.h"
#include "server/proxy/refetch.h"
#include "server/proxy/sender_recovery.h"
#include "server/proxy/takeover.h"
#include "server/request/context.h"

enum {
    PIECES_PER_SEND = 12,
    /* A client that takes its whole backlog within this time is keeping up. */
    KEEPING_UP_MS = 10,
    EXTRA_WINDOW_MAX = 1024 * 1024,
    /* A client that stalls holds on to all that its window has let in, so the extra windows of all
     * of a worker's clients together are limited to this. */
    EXTRA_WINDOWS_MAX = 8 * 1024 * 1024,
};

static size_t extra_windows;

void sender_open(struct sender *sender, struct request *request, struct task *task,
                 struct entry *entry, struct fetch *fetch)
{
    ASSERT(!sender->request && (entry || fetch));
    *sender = (struct sender){.request = request, .task = task, .fetch = fetch};
    if (entry)
        sender_open_entry(sender, entry);
}

void sender_record_hit(struct sender *sender)
{
    const struct request *request = sender->request;
    ASSERT(sender->entry && !sender->promotion);
    if (sender->tier->record_hit(sender->entry) && request->method == METHOD_GET &&
        !(request->head.present & HAS(RANGE)))
        sender->promotion = promotion_begin(sender->entry);
}

static void set_extra_window(struct sender *sender, size_t size)
{
    ASSERT(extra_windows >= sender->extra_window);
    extra_windows = extra_windows - sender->extra_window + size;
    sender->extra_window = size;
}

void sender_close(struct sender *sender)
{
    follower_leave(&sender->follower);
    fetch_detach_requester(&sender->started_fetch);
    takeover_free(sender->takeover);
    refetch_free(sender->refetch);
    sent_digest_free(sender->sent_digest);
    promotion_abandon(&sender->promotion);
    if (sender->entry)
        sender->tier->reader_close(sender->reader);
    set_extra_window(sender, 0);
    entry_drop(&sender->entry);
    while (sender->former_count > 0)
        entry_drop(&sender->former[--sender->former_count]);
    *sender = (struct sender){0};
}

struct span sender_trailers(const struct sender *sender)
{
    return sender->fetch ? sender->fetch->upstream->trailers : SPAN("");
}

bool sender_can_seek(const struct sender *sender)
{
    const struct entry *entry = sender->entry;
    return entry && !sender->sent_digest &&
           (sender->tier->is_sparse || body_of(entry)->state == BODY_COMPLETE);
}

/* A fetch of a gap that has failed leaves the client as well placed as any other reader of the
 * entry, and so free to try again. */
static bool own_fetch_can_relay(const struct sender *sender, uint64_t offset)
{
    const struct fetch *fetch = sender->fetch;
    return fetch && writer_can_relay(&fetch->writer, offset) &&
           !(sender->entry && fetch->kind == FETCH_KIND_GAP &&
             fetch->upstream->state == UPSTREAM_FAILED);
}

int sender_shortage(const struct sender *sender)
{
    return sender->reader ? sender->reader->shortage : 0;
}

enum flow sender_prepare(struct sender *sender)
{
    struct entry *entry = sender->entry;
    const struct fetch *fetch = sender->fetch;
    /* Whatever the client's own fetch fails to store, it can relay. */
    if (!entry || (fetch && fetch->fetches_full_body))
        return FLOW_DONE;
    const struct tier *tier = sender->tier;
    if (tier->bodies_are_in_memory && (fetch || body_of(entry)->state == BODY_COMPLETE))
        return FLOW_DONE;
    struct ranges ranges = stored_requested_ranges(entry, sender->request);
    struct range wanted = ranges_hull(&ranges);
    enum tier_result result = tier->verify(sender->reader, wanted);
    if (result == TIER_WAIT)
        return FLOW_PAUSED;
    if (result == TIER_READY || result == TIER_END ||
        (result == TIER_ABSENT && fetch &&
         (wanted.end == 0 || own_fetch_can_relay(sender, wanted.start))))
        return FLOW_DONE;
    /* The entry is removed, unless the next lookup will find a gap that a range request can
     * fill. */
    if ((sender->sent_digest || wanted.end == 0 || entry_is_derived(entry)) &&
        !sender_shortage(sender))
        update_remove_entry(entry);
    return FLOW_BROKEN;
}

/* Large sends cost less for each byte, but only a client that keeps up is worth their memory. */
static void adjust_window(struct sender *sender)
{
    size_t doubled = 2 * sender->extra_window + STREAM_BACKLOG_MAX;
    if (loop_now_ms() - sender->drained_ms > KEEPING_UP_MS)
        set_extra_window(sender, 0);
    else if (doubled <= EXTRA_WINDOW_MAX && extra_windows + doubled <= EXTRA_WINDOWS_MAX)
        set_extra_window(sender, doubled);
    sender->drained_ms = loop_now_ms();
}

static bool has_room(const struct sender *sender, const struct reply *reply)
{
    return reply_backlog(reply) < STREAM_BACKLOG_MAX + sender->extra_window &&
           !reply_filter_is_busy(reply);
}

/* The length of the next piece to send, on the way to offset `end`. */
static uint64_t piece_until(const struct sender *sender, const struct reply *reply, uint64_t end)
{
    return end - sender->offset < reply_piece_max(reply) ? end - sender->offset
                                                         : reply_piece_max(reply);
}

static void record_sent(struct sender *sender, struct span data)
{
    /* The last piece is not hashed, since nothing can turn out to be missing after it. */
    if (sender->sent_digest && !sender->refetch &&
        sender->offset + data.length < stored_length(sender->entry))
        sent_digest_add(sender->sent_digest, sender->offset, data);
    if (sender->promotion)
        promotion_add(&sender->promotion, sender->entry, sender->offset, data);
    sender->offset += data.length;
}

/* Sends bytes straight from `upstream`, which `writer` is not storing. */
static enum step send_relayed(struct sender *sender, struct reply *reply, uint64_t end,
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
        record_sent(sender, data);
    }
    if (sender->offset == stop)
        return stop == end ? STEP_DONE : STEP_AGAIN;
    if (upstream->state == UPSTREAM_READING)
        return STEP_PAUSED;
    bool is_complete = upstream->state == UPSTREAM_DONE && writer->at == sender->offset;
    return is_complete && end == LENGTH_UNKNOWN ? STEP_DONE : STEP_BROKEN;
}

/* Returns false if the next bytes must be read instead. */
static bool splice_stored(struct sender *sender, struct reply *reply, uint64_t end)
{
    const struct tier *tier = sender->tier;
    struct stream *socket = reply->downstream->socket;
    bool needs_bytes = sender->sent_digest || sender->promotion || reply->filter;
    if (!tier->splice || !socket || needs_bytes || end == LENGTH_UNKNOWN)
        return false;
    size_t taken = 0;
    enum tier_result result =
        tier->splice(sender->reader, (struct range){sender->offset, end}, socket, &taken);
    reply_count(reply, taken);
    sender->offset += taken;
    if (taken > 0)
        sender->splice = SPLICE_UNCONFIRMED;
    return result != TIER_ABSENT;
}

static enum step confirm_spliced(struct sender *sender, const struct reply *reply)
{
    ASSERT(sender->splice != SPLICE_NONE);
    enum tier_result result =
        reply_backlog(reply) > 0 ? TIER_WAIT : sender->tier->confirm(sender->reader);
    sender->splice = result == TIER_READY ? SPLICE_NONE : SPLICE_CONFIRMING;
    return result == TIER_READY ? STEP_AGAIN : result == TIER_WAIT ? STEP_PAUSED : STEP_BROKEN;
}

/* May another piece be lent to the client, after `pieces` in this turn? */
static bool may_lend(const struct sender *sender, const struct reply *reply, unsigned pieces)
{
    if (reply_filter_is_busy(reply))
        return false;
    /* A piece that was read from a lower tier takes up a whole buffer until its last byte has
     * gone. */
    if (!sender->tier->bodies_are_in_memory)
        return reply_backlog(reply) <= sender->extra_window;
    if (pieces == 0)
        return reply_backlog(reply) < STREAM_BACKLOG_MAX;
    /* Pause only if there is a backlog, since the task is woken when that drains. A filter may have
     * produced no output, and so no backlog. */
    if (pieces % PIECES_PER_SEND == 0)
        return reply_backlog(reply) == 0;
    return !reply->filter || has_room(sender, reply);
}

static enum step send_stored(struct sender *sender, struct reply *reply, uint64_t end)
{
    struct tier_reader *reader = sender->reader;
    if (sender->splice == SPLICE_CONFIRMING)
        return confirm_spliced(sender, reply);
    for (unsigned pieces = 0; sender->offset < end; pieces++) {
        if (splice_stored(sender, reply, end) || !may_lend(sender, reply, pieces))
            return STEP_PAUSED;
        uint64_t most = piece_until(sender, reply, end);
        enum tier_result result =
            sender->tier->read(reader, (struct range){sender->offset, sender->offset + most});
        if (result == TIER_WAIT)
            return STEP_PAUSED;
        if (sender->splice == SPLICE_UNCONFIRMED &&
            (result != TIER_READY || reader->data.length >= end - sender->offset))
            return confirm_spliced(sender, reply);
        if (result == TIER_END)
            return end == LENGTH_UNKNOWN ? STEP_DONE : STEP_BROKEN;
        if (result == TIER_CORRUPT || sender_shortage(sender))
            return STEP_BROKEN;
        if (result != TIER_READY)
            return sender_switch_to_lower_tier(sender) ? STEP_AGAIN : STEP_MISSING;
        struct span data = span_at_most(reader->data, most);
        reply_lend(reply, data, reader->loan);
        record_sent(sender, data);
    }
    return STEP_DONE;
}

/* Chooses the supply for the next byte, and sends what that has. */
static enum step take_step(struct sender *sender, struct reply *reply, uint64_t end)
{
    struct fetch *fetch = sender->fetch;
    struct refetch *refetch = sender->refetch;
    if (sender->takeover)
        return sender_advance_takeover(sender, end);
    if (refetch) {
        refetch_advance(refetch);
        if (refetch->state != REFETCH_READY)
            return refetch->state == REFETCH_FAILED ? STEP_BROKEN : STEP_PAUSED;
        if (writer_can_relay(&refetch->writer, sender->offset))
            return send_relayed(sender, reply, end, &refetch->writer, refetch->upstream);
    }
    enum step step = sender->entry ? send_stored(sender, reply, end) : STEP_MISSING;
    if (step != STEP_MISSING)
        return step;
    if (sender->entry && !own_fetch_can_relay(sender, sender->offset))
        return sender_recover_missing(sender, end);
    ASSERT(fetch);
    return send_relayed(sender, reply, end, &fetch->writer, fetch->upstream);
}

enum flow sender_pump(struct sender *sender, struct reply *reply, uint64_t end)
{
    ASSERT(sender->offset <= end);
    if (reply_backlog(reply) == 0)
        adjust_window(sender);
    enum step step;
    while ((step = take_step(sender, reply, end)) == STEP_AGAIN)
        continue;
    ASSERT(step != STEP_MISSING);
    return step == STEP_PAUSED ? FLOW_PAUSED : step == STEP_DONE ? FLOW_DONE : FLOW_BROKEN;
}
