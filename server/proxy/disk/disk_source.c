#include "server/proxy/disk/disk_source.h"

#include "server/disk/download.h"
#include "server/disk/reader.h"
#include "server/http/validators.h"
#include "server/io/memory.h"
#include "server/proxy/cache/stored.h"
#include "server/proxy/disk/answer.h"
#include "server/proxy/proxy.h"

struct disk_call {
    struct call call;
    struct order order; /* whose fields are in `fields` */
    struct buffer fields;
    struct task task;
    struct entry *entry; /* what the disk has for it */

    /* While the origin is asked, and for as long as its reply is only passed on. */
    struct call *inner;
    bool revalidating, passing;
    struct moment requested;

    struct head head;
    struct reader reader;
};

static struct head stored;
static struct buffer scratch;

static struct disk_call *disk_call_of(struct call *call)
{
    return CONTAINER_OF(call, struct disk_call, call);
}

static void close_inner(struct disk_call *own)
{
    if (own->inner)
        call_close(own->inner);
    own->inner = NULL;
}

static void on_inner(void *owner);

static void ask_origin(struct disk_call *own, bool about_entry)
{
    struct order order = own->order;
    order.notify = on_inner;
    order.owner = own;
    scratch.length = 0;
    if (about_entry && order.fields.length == 0 && order.request->method == METHOD_GET)
        write_conditions(&scratch, stored_head(own->entry, &stored));
    if ((own->revalidating = scratch.length > 0)) {
        order.fields = buffer_span(&scratch);
        order.omit |= CACHE_CONDITIONS;
    }
    close_inner(own);
    own->call.from_disk = NULL;
    own->requested = moment_now();
    stored_set_bounds(own->entry, order.request);
    own->inner = call_open_remote(&order);
}

/* The head is held back until the first bytes have proved sound, so that a damaged object can still
 * be replaced by the origin's. `fresh` is the origin's head for it, if one has just come. */
static void serve(struct disk_call *own, const struct head *fresh, enum disk_use use)
{
    struct buffer text = {0};
    int64_t age = fresh ? -1 : stored_freshness(own->entry, own->order.request).age_ms / 1000;
    struct range range =
        answer_from_disk(&own->order, fresh ? fresh : stored_head(own->entry, &stored),
                         slice_map_open(tier.index.segment, own->entry).place.length, age, &text);
    parse_reply(&own->head, buffer_span(&text));
    buffer_free(&text);
    own->call.from_disk = own->entry;
    own->call.disk_use = use;
    own->call.is_popular = tier_is_popular(own->entry);
    own->call.framing =
        (struct framing){range.end ? FRAMING_LENGTH : FRAMING_NONE, range.end - range.start};
    reader_open(&own->reader, own->order.request, own->entry, range, &own->task);
    if (use != DISK_FILLING)
        store_note_hit(&tier.index, own->entry);
    task_defer(&own->task);
}

static void on_task(struct task *task)
{
    struct disk_call *own = CONTAINER_OF(task, struct disk_call, task);
    struct call *call = &own->call;
    struct reader *reader = &own->reader;
    if (call->state == CALL_AWAITING) {
        bool ready = reader->offset == reader->end || reader_peek(reader).length > 0;
        if (reader->broken) {
            if (call->disk_use != DISK_FILLING)
                tier_condemn(own->entry);
            own->passing = call->disk_use == DISK_FILLING; /* or it might go round for ever */
            reader_close(reader);
            tier_drop(&own->entry);
            ask_origin(own, false);
        }
        if (!ready)
            return;
        call->reply = own->head;
        call->has_reply = true;
        call->state = reader->offset == reader->end ? CALL_DONE : CALL_READING;
        proxy_count(COUNT_disk_hits, call->disk_use != DISK_FILLING);
    }
    own->order.notify(own->order.owner);
}

static enum refusal draft_for_disk(const struct disk_call *own, const struct head *reply,
                                   struct draft *draft)
{
    enum refusal refusal =
        intake_draft_unbounded(own->order.request, reply, LENGTH_UNKNOWN, own->requested, draft);
    if (!refusal)
        intake_add_provenance(draft, own->order.request, &own->inner->provenance);
    return refusal;
}

/* Returns the updated head, or NULL if the 304 is about another version. */
static const struct head *renew(struct disk_call *own)
{
    static struct head merged;
    const struct request *request = own->order.request;
    const struct head *update = &own->inner->reply;
    if (!validators_select(update, stored_head(own->entry, &stored), time(NULL)))
        return NULL;
    scratch.length = 0;
    write_updated_head(&scratch, &stored, update);
    parse_reply(&merged, buffer_span(&scratch));
    struct draft draft;
    enum refusal refusal =
        request->rule->share_private ? REFUSAL_NONE : storable_update(&request->head, update);
    if (!refusal && !(refusal = draft_for_disk(own, &merged, &draft)))
        tier_renew(&own->entry, draft);
    else if (refusal == REFUSAL_PRIVATE || refusal == REFUSAL_NO_STORE)
        tier_condemn(own->entry);
    return &merged;
}

static bool is_too_large_for_memory(uint64_t total)
{
    const struct disk_state *state = disk_state(tier.disk);
    return total > live_settings()->max_object && total <= state->capacity / 4 * 3 &&
           !state->failure;
}

/* Finds or makes the entry that the reply's bytes belong to. */
static bool find_home(struct disk_call *own, struct range *range)
{
    const struct call *inner = own->inner;
    const struct head *reply = &inner->reply;
    uint64_t total = inner->framing.length;
    struct draft draft;
    *range = (struct range){0, total};
    if (inner->framing.kind != FRAMING_LENGTH || own->passing || inner->kept_elsewhere ||
        (reply->status == 206 && (!range_of_reply(reply, range, &total) ||
                                  range->end - range->start != inner->framing.length ||
                                  validators_strong(reply, time(NULL)).length == 0)) ||
        !is_too_large_for_memory(total) || draft_for_disk(own, reply, &draft))
        return false;
    tier_drop(&own->entry);
    own->entry = tier_find(own->order.request);
    if (own->entry && download_reply_fits(own->entry, inner, &range->start, &range->end)) {
        draft.part = (struct part){0};
        tier_renew(&own->entry, draft);
        return true;
    }
    tier_drop(&own->entry);
    own->entry = slice_map_enter(&tier.index, draft, (struct place){total, file_new_id(false), 0},
                                 NULL, SLICE_MAP_CHANGED);
    if (own->entry)
        inbox_post(tier.disk->inbox, NOTICE_CHANGED_ON_DISK, own->entry->rank.hash);
    return own->entry != NULL;
}

static void take_in(struct disk_call *own, struct range range)
{
    struct call *inner = own->inner;
    uint64_t length = slice_map_open(tier.index.segment, own->entry).place.length;
    serve(own, &inner->reply, DISK_FILLING);
    own->call.by_peer = inner->by_peer;
    own->inner = NULL;
    /* Only whole slices can be kept. The reader asks again, for a range that is all of those. */
    if (range.start % SLICE == 0 && (range.end % SLICE == 0 || range.end == length))
        download_adopt(own->entry, inner, range.start, range.end);
    else
        call_close(inner);
}

static bool entry_stands_in(const struct disk_call *own)
{
    return own->entry && own->order.fields.length == 0 &&
           stored_stands_in(own->entry, own->order.request,
                            own->inner->has_reply ? own->inner->reply.status : 0);
}

static bool outdates_entry(const struct disk_call *own)
{
    const struct head *reply = &own->inner->reply;
    if (own->order.request->head.present & HAS(AUTHORIZATION) || own->order.request->asked.no_store)
        return false;
    if (own->order.request->method == METHOD_HEAD && own->entry && reply->status == 200)
        return !validators_repeat(reply, stored_head(own->entry, &stored));
    return (reply->status < 400 && reply->status != 304) || reply->status == 404 ||
           reply->status == 410;
}

/* Returns true if the origin's answer is to be passed on as it is. */
static bool judge(struct disk_call *own)
{
    const struct call *inner = own->inner;
    struct range range;
    bool confirms = inner->has_reply && inner->reply.status == 304 && own->entry &&
                    (own->revalidating || own->order.fields.length > 0);
    const struct head *renewed =
        confirms && (own->revalidating || inner->reply.present & HAS(ETAG)) ? renew(own) : NULL;
    if (confirms && own->revalidating && !renewed) {
        tier_condemn(own->entry);
        tier_drop(&own->entry);
        ask_origin(own, false);
    } else if (confirms && own->revalidating) {
        serve(own, renewed, DISK_RENEWED);
        close_inner(own);
    } else if (entry_stands_in(own)) {
        serve(own, NULL, DISK_STANDING_IN);
        close_inner(own);
    } else if (inner->has_reply && find_home(own, &range)) {
        take_in(own, range);
    } else {
        if (inner->has_reply && outdates_entry(own))
            tier_outdate(own->order.request);
        return true;
    }
    return false;
}

static void mirror(struct disk_call *own)
{
    call_mirror(&own->call, own->inner);
}

static void on_inner(void *owner)
{
    struct disk_call *own = owner;
    struct call *inner = own->inner;
    if (own->call.state == CALL_AWAITING && inner->state != CALL_AWAITING && !judge(own))
        return;
    mirror(own);
    own->order.notify(own->order.owner);
}

static struct span peek(struct call *call)
{
    struct disk_call *own = disk_call_of(call);
    struct span data = own->inner ? call_peek(own->inner) : reader_peek(&own->reader);
    call->loan = own->reader.job ? &own->reader.job->loan : NULL;
    if (own->inner) {
        mirror(own);
    } else if (own->reader.broken) {
        call->state = CALL_FAILED;
        fail_with(&call->failure, 502, "http_response_incomplete",
                  "The rest of the object cannot be had");
    }
    return data;
}

static void consume(struct call *call, size_t length)
{
    struct disk_call *own = disk_call_of(call);
    if (own->inner) {
        call_consume(own->inner, length);
        mirror(own);
        return;
    }
    reader_consume(&own->reader, length);
    if (own->reader.offset == own->reader.end)
        call->state = CALL_DONE;
}

static void close_call(struct call *call)
{
    struct disk_call *own = disk_call_of(call);
    close_inner(own);
    reader_close(&own->reader);
    task_cancel(&own->task);
    tier_drop(&own->entry);
    request_release(own->order.request);
    head_free(&own->head);
    buffer_free(&own->fields);
    buffer_free(&call->interim);
    free(own);
}

/* A cacheable request has no body, and asks for no tunnel. */
static const struct source source = {.peek = peek, .consume = consume, .close = close_call};

static bool entry_is_usable(const struct disk_call *own)
{
    const struct request *request = own->order.request;
    struct freshness freshness = stored_freshness(own->entry, request);
    /* What memory wants revalidated, only the origin can vouch for. */
    bool revalidates = own->order.omit & HAS(IF_NONE_MATCH) && !(own->order.omit & HAS(RANGE));
    return live_settings()->offline || (!revalidates && !own->order.as_get &&
                                        freshness_usability(&freshness, &request->asked) == USABLE);
}

struct call *disk_source_open(const struct order *order)
{
    struct disk_call *own = must_allocate(sizeof *own);
    *own = (struct disk_call){.call.source = &source,
                              .order = *order,
                              .task.run = on_task,
                              .entry = tier_find(order->request)};
    request_retain(order->request);
    buffer_add(&own->fields, order->fields);
    own->order.fields = buffer_span(&own->fields);
    if (own->entry && entry_is_usable(own))
        serve(own, NULL, DISK_HIT);
    else
        ask_origin(own, own->entry != NULL);
    return &own->call;
}
