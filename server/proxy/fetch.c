#include "server/proxy/fetch.h"

#include "server/cache/invalidate.h"
#include "server/cache/parts.h"
#include "server/cache/stored.h"
#include "server/cache/update.h"
#include "server/cache/waiting.h"
#include "server/http/validators.h"
#include "server/io/memory.h"
#include "server/origin/origin_request.h"
#include "server/request/context.h"
#include "server/request/feature.h"

#define ORIGIN_CONDITIONS (HAS(IF_MATCH) | HAS(IF_UNMODIFIED_SINCE))

static size_t under_way;
static struct free_list free_list;
static struct head cached_head;
static struct buffer scratch;

size_t fetch_count(void)
{
    return under_way;
}

static void on_upstream(void *owner);

/* A copy without a note may get a lease too, such as one that a restart has found on the disk. */
static bool may_bring_lease(const struct fetch *fetch)
{
    return fetch->cached_entry->meta.has_lease_tag || request_asks_for_lease(fetch->request);
}

static void write_question(struct buffer *out, const struct fetch *fetch)
{
    const struct entry *cached_entry = fetch->cached_entry;
    const struct head *head = stored_head(cached_entry, &cached_head);
    /* A 304 would bring a lease, and a recent date does not show that nothing has changed. */
    if (may_bring_lease(fetch) && !(head->present & HAS(ETAG)) &&
        validators_strong(head, time(NULL)).length == 0)
        return;
    if (fetch->gap.end == 0) {
        write_conditions(out, head);
        return;
    }
    write_range(out, fetch->gap, stored_total(cached_entry));
    write_field(out, SPAN("If-Range"), validators_strong(head, time(NULL)));
}

struct upstream_request *upstream_open_after(const struct feature *first,
                                             struct request_params *params)
{
    struct upstream_request *upstream;
    FOR_EACH_HOOK (feature, open_source)
        if ((!first || feature->slot > first->slot) && (upstream = feature->open_source(params)))
            return upstream;
    return origin_request_open(params);
}

static bool gets_body(const struct fetch *fetch)
{
    return fetch->request->method != METHOD_HEAD || fetch->background ||
           fetch->request->head_gets_body;
}

static void ask(struct fetch *fetch, bool about_known)
{
    struct request_params params = {.request = fetch->request,
                                    .notify = on_upstream,
                                    .owner = fetch,
                                    .cached_entry = fetch->cached_entry,
                                    .may_use_stored = request_is_cacheable(fetch->request)};
    scratch.length = 0;
    if (about_known)
        write_question(&scratch, fetch);
    params.fields = buffer_span(&scratch);
    fetch->conditional = params.fields.length > 0;
    if (about_known && (fetch->conditional || may_bring_lease(fetch)))
        params.omit = CACHE_CONDITIONS | (fetch->gap.end ? RANGE_FIELDS : 0);
    if (fetch->background) {
        params.omit = CACHE_CONDITIONS | ORIGIN_CONDITIONS | RANGE_FIELDS;
        params.as_get = true;
    }
    params.as_get |= fetch->request->head_gets_body;
    fetch->requested = moment_now();
    fetch->upstream = upstream_open(&params);
    fetch->hides_conditions = params.omit & CACHE_CONDITIONS;
}

static void ask_again(struct fetch *fetch, struct entry *cached_entry, struct range gap)
{
    entry_hold(cached_entry);
    entry_drop(&fetch->cached_entry);
    writer_close(&fetch->writer);
    upstream_close(fetch->upstream);
    fetch->cached_entry = cached_entry;
    fetch->gap = gap;
    fetch->state = FETCH_AWAITING;
    fetch->reply = NULL;
    fetch->refusal = CACHEABLE;
    ask(fetch, cached_entry != NULL);
}

/* The origin's answer about what we hold was of no use, so that goes. */
static void start_afresh(struct fetch *fetch)
{
    stored_remove(fetch->cached_entry);
    ask_again(fetch, NULL, (struct range){0});
}

/* The reply becomes the head of `cached_entry`, with the fields that have just come. */
static void merge_reply(struct fetch *fetch)
{
    scratch.length = 0;
    write_updated_head(&scratch, stored_head(fetch->cached_entry, &cached_head),
                       &fetch->upstream->reply);
    parse_reply(&fetch->merged, buffer_span(&scratch));
    fetch->reply = &fetch->merged;
}

static enum uncacheable_reason draft_reply(struct fetch *fetch, uint64_t length,
                                           struct new_object *object)
{
    struct provenance provenance = fetch->upstream->provenance;
    int64_t *requested_ns = &provenance.age.requested_ns;
    /* It is no older than what it replaces, or it would not have been sent. */
    if (*requested_ns && fetch->cached_entry &&
        *requested_ns < fetch->cached_entry->meta.requested_ns)
        *requested_ns = fetch->cached_entry->meta.requested_ns;
    enum uncacheable_reason refusal = storing_describe_object(
        fetch->request, fetch->reply, &provenance, length, fetch->requested, object);
    if (refusal)
        return refusal;
    FOR_EACH_HOOK (feature, store)
        feature->store(fetch->request, provenance.validity, object);
    fetch->age = copy_age_of(&object->meta);
    return CACHEABLE;
}

static void outdate_stored(const struct fetch *fetch)
{
    stored_outdate(&(struct update){fetch->request, fetch->reply, fetch->refusal,
                                    fetch->requested.boot_ns, fetch->writer.entry,
                                    fetch->upstream->adds_variant});
}

/* Describes `cached_entry` under the merged head. False if that may not be stored. */
static bool draft_update(struct fetch *fetch, struct new_object *object)
{
    enum uncacheable_reason personal =
        storable_update(&fetch->request->head, &fetch->upstream->reply);
    merge_reply(fetch);
    if (!fetch->request->rule->share_private && (fetch->refusal = personal))
        return false;
    fetch->refusal = draft_reply(fetch, stored_total(fetch->cached_entry), object);
    if (fetch->refusal)
        outdate_stored(fetch);
    else
        object->meta.shared_by_rule |= personal || fetch->cached_entry->meta.shared_by_rule;
    storing_remember(fetch->request, fetch->refusal);
    return !fetch->refusal;
}

static void renew(struct fetch *fetch)
{
    struct new_object object;
    fetch->state = FETCH_RENEWED;
    proxy_count(COUNT_revalidated, 1);
    if (draft_update(fetch, &object))
        stored_renew(fetch->cached_entry, &object);
}

/* Sets which bytes the reply holds. A part in memory takes all the rest, or nothing. */
static bool continues_known(const struct fetch *fetch, struct range *range)
{
    uint64_t total;
    const struct upstream_request *upstream = fetch->upstream;
    return upstream->reply.status == 206 &&
           stored_is_from(fetch->cached_entry, &fetch->upstream->provenance) &&
           range_of_reply(&upstream->reply, range, &total) &&
           total == stored_total(fetch->cached_entry) && range->start == fetch->gap.start &&
           (range->end == total || fetch->cached_entry->meta.on_disk) &&
           framing_fits(upstream->framing, range->end - range->start) &&
           validators_continue(&upstream->reply, stored_head(fetch->cached_entry, &cached_head),
                               time(NULL));
}

static void fill_gap(struct fetch *fetch)
{
    struct range range;
    struct new_object object;
    if (!continues_known(fetch, &range)) {
        start_afresh(fetch);
        return;
    }
    if (!draft_update(fetch, &object)) {
        ask_again(fetch, NULL, (struct range){0});
    } else if (fetch->cached_entry->meta.on_disk) {
        writer_open_gap(&fetch->writer, fetch->cached_entry, range);
        stored_renew(fetch->cached_entry, &object);
        fetch->state = FETCH_STORING;
    } else if (writer_open(&fetch->writer, &object, fetch->cached_entry) == CACHEABLE) {
        fetch->state = FETCH_STORING;
    } else {
        start_afresh(fetch);
    }
}

/* A part of the same version says as much of the whole as a 304 would. */
static void renew_by_part(struct fetch *fetch)
{
    struct new_object object;
    if (draft_update(fetch, &object))
        stored_renew(fetch->cached_entry, &object);
}

/* The second tier keeps only whole slices, so a range that it cannot answer from this reply is
 * asked for again, widened. */
static enum uncacheable_reason store_part_in_tier(struct fetch *fetch,
                                                  const struct new_object *object)
{
    struct entry *whole = lookup_whole_of(fetch->request, fetch->reply,
                                          &fetch->upstream->provenance, object->part.total);
    enum uncacheable_reason refusal = CACHEABLE;
    bool is_held = whole != NULL;
    if (is_held)
        writer_open_gap(&fetch->writer, whole,
                        (struct range){object->part.offset, object->part.offset + object->length});
    else
        refusal = writer_open_in_tier(&fetch->writer, object);
    entry_drop(&whole);
    if (refusal)
        return refusal;
    outdate_stored(fetch);
    struct range gap = lookup_gap(fetch->request, fetch->writer.entry);
    entry_drop(&fetch->cached_entry);
    fetch->cached_entry = entry_hold(fetch->writer.entry);
    if (gap.end == 0) {
        if (is_held)
            renew_by_part(fetch);
        else
            merge_reply(fetch);
        return CACHEABLE;
    }
    writer_close(&fetch->writer);
    fetch->must_not_widen = true;
    gap = lookup_gap(fetch->request, fetch->cached_entry);
    ask_again(fetch, fetch->cached_entry, gap);
    return CACHEABLE;
}

static enum writer_demand demand_for(const struct fetch *fetch)
{
    if (fetch->cached_entry && !fetch->cached_entry->meta.on_disk)
        return DEMAND_STORED;
    return cache_lock_is_awaited(fetch->lock) ? DEMAND_AWAITED : DEMAND_NEW;
}

static enum uncacheable_reason open_writer(struct fetch *fetch, const struct new_object *object)
{
    bool is_strong =
        !fetch->must_not_widen && validators_strong(fetch->reply, time(NULL)).length > 0;
    enum writer_place place = writer_choose_place(object, is_strong, demand_for(fetch));
    fetch->is_whole = object->part.total == 0;
    if (place == PLACE_NONE_YET)
        return UNCACHEABLE_LARGE_NEWCOMER;
    if (place == PLACE_MEMORY)
        return writer_open(&fetch->writer, object, NULL);
    return fetch->is_whole ? writer_open_in_tier(&fetch->writer, object)
                           : store_part_in_tier(fetch, object);
}

static void begin_storing(struct fetch *fetch, uint64_t length)
{
    struct new_object object;
    enum uncacheable_reason refusal = draft_reply(fetch, length, &object);
    fetch->state = FETCH_STORING;
    if (!refusal)
        refusal = open_writer(fetch, &object);
    if (refusal)
        fetch->state = FETCH_RELAYING;
    fetch->refusal = refusal;
}

static void take_full_reply(struct fetch *fetch)
{
    const struct framing *framing = &fetch->upstream->framing;
    uint64_t length = framing_has_length(*framing) ? framing->length : LENGTH_UNKNOWN;
    int status = fetch->reply->status;
    fetch->state = FETCH_RELAYING;
    if (fetch->upstream->kept_elsewhere) {
        storing_remember(fetch->request, fetch->refusal = UNCACHEABLE_ELSEWHERE);
    } else if (status >= 500 && fetch->cached_entry) {
        fetch->refusal = UNCACHEABLE_ERROR; /* what we hold may yet stand in for it */
    } else if (length == LENGTH_UNKNOWN &&
               storing_recall(fetch->request) == UNCACHEABLE_TOO_LARGE) {
        fetch->refusal = UNCACHEABLE_TOO_LARGE; /* finding that out again would evict for nothing */
    } else {
        begin_storing(fetch, length);
        if (status != 304 && (fetch->refusal || fetch->writer.download))
            storing_remember(fetch->request, fetch->refusal);
    }
}

/* RFC 9111 section 4.3.5. That would let an equal length vouch for a body, but only a validator
 * can. */
static void take_head_reply(struct fetch *fetch)
{
    const struct head *reply = fetch->reply;
    uint64_t length;
    fetch->state = FETCH_RELAYING;
    if (!fetch->cached_entry || reply->status == 304)
        return;
    if (reply->status == 200 && fetch->cached_entry->meta.status == 200 &&
        reply->present & VALIDATORS &&
        stored_is_from(fetch->cached_entry, &fetch->upstream->provenance) &&
        validators_repeat(reply, stored_head(fetch->cached_entry, &cached_head)) &&
        (!head_content_length(reply, &length) || length == stored_length(fetch->cached_entry)))
        renew(fetch);
}

static void take_uncacheable_reply(struct fetch *fetch)
{
    fetch->state = FETCH_RELAYING;
    fetch->refusal = fetch->request->bypasses ? UNCACHEABLE_RULE : UNCACHEABLE_METHOD;
    if (fetch->request->rule->bypass)
        storing_remember(fetch->request, UNCACHEABLE_RULE);
    if (request_is_safe(fetch->request))
        return;
    invalidate_after(&fetch->purge, fetch->request, fetch->reply);
    if (post_reply_is_storable(fetch->request, fetch->reply)) {
        fetch->requested = moment_now(); /* after its own invalidation */
        take_full_reply(fetch);
    }
}

static void take_reply_for_one(struct fetch *fetch)
{
    fetch->state = FETCH_RELAYING;
    fetch->refusal = fetch->reply->status < 400 ? UNCACHEABLE_STATUS : UNCACHEABLE_ERROR;
    fetch->may_outdate = false;
}

/* Some servers label a part 200, in ways that do not show whether it is one. */
static bool may_be_mislabelled_gap(const struct fetch *fetch)
{
    const struct upstream_request *upstream = fetch->upstream;
    uint64_t length = fetch->gap.end - fetch->gap.start;
    return reply_hints_at_range(&upstream->reply) ||
           (upstream->framing.length == length && length != stored_total(fetch->cached_entry));
}

/* The client may have asked for no range, so it must get no part or error that ours has provoked.
 */
static bool answers_our_range(const struct fetch *fetch)
{
    int status = fetch->reply->status;
    if (status == 200)
        return may_be_mislabelled_gap(fetch);
    return status == 206 || status == 304 || status == 400 || status == 405 || status == 406 ||
           status == 412 || status == 416 || status == 501;
}

/* Might the error be about the range or conditions that we have added? A range breaks a signature
 * that covers the client's own, and some servers refuse the very tags that they give out. */
static bool may_refuse_our_question(const struct fetch *fetch)
{
    int status = fetch->reply->status;
    if (fetch->gap.end == 0)
        return status == 400 || status == 412 || status == 501;
    return status >= 400 && status <= 500 && status != 401 && status != 404 && status != 407 &&
           status != 410 && status != 429;
}

/* What we hold stays, since the error may be this client's alone. */
static void ask_as_the_client_did(struct fetch *fetch)
{
    fetch->must_not_widen = true;
    ask_again(fetch, NULL, (struct range){0});
}

static void take_reply(struct fetch *fetch)
{
    const struct head *reply = fetch->reply = &fetch->upstream->reply;
    fetch->age = fetch->upstream->provenance.age;
    bool asked_for_rest = fetch->conditional && fetch->gap.end > 0;
    if (!request_is_cacheable(fetch->request))
        take_uncacheable_reply(fetch);
    else if (fetch->upstream->is_private)
        take_reply_for_one(fetch);
    else if (!gets_body(fetch))
        take_head_reply(fetch);
    else if (asked_for_rest && answers_our_range(fetch))
        fill_gap(fetch);
    else if (fetch->conditional && may_refuse_our_question(fetch))
        ask_as_the_client_did(fetch);
    else if (!fetch->conditional || reply->status != 304)
        take_full_reply(fetch);
    else if (stored_is_from(fetch->cached_entry, &fetch->upstream->provenance) &&
             validators_select(reply, stored_head(fetch->cached_entry, &cached_head), time(NULL)))
        renew(fetch);
    else
        start_afresh(fetch);
}

static void await_reply(struct fetch *fetch)
{
    const struct upstream_request *upstream = fetch->upstream;
    if (upstream->state == UPSTREAM_SWITCHED) {
        fetch->reply = &upstream->reply;
        fetch->state = FETCH_SWITCHED;
    } else if (upstream->state == UPSTREAM_USE_CACHED) {
        fetch->state = FETCH_USE_CACHED;
        proxy_count(COUNT_revalidated, upstream->stored_choice.origin_status == 304);
    } else if (upstream->has_reply) {
        take_reply(fetch);
    } else if (upstream->state == UPSTREAM_FAILED) {
        fetch->state = FETCH_FAILED;
        /* The write may have been done, though we never heard. */
        if (!request_is_safe(fetch->request) && upstream->sent)
            invalidate_after(&fetch->purge, fetch->request, NULL);
    }
}

static void store_body(struct fetch *fetch)
{
    struct writer *writer = &fetch->writer;
    writer_pump(writer, fetch->upstream);
    if (writer->is_active)
        return;
    fetch->refusal = writer->refusal;
    storing_remember(fetch->request, fetch->refusal);
    if (fetch->refusal && fetch->upstream->is_all_or_nothing)
        stored_remove(writer->entry);
    if (!writer->listed || writer->download)
        return;
    if (entry_is_part(writer->entry))
        parts_tidy(fetch->request, writer->entry);
    else
        stored_offer(writer->entry);
}

/* By now whatever can be shared has been published, so those who waited will find it. */
static void end_claim(struct fetch *fetch)
{
    bool is_new = (fetch->state == FETCH_STORING || fetch->state == FETCH_RELAYING) &&
                  fetch->reply != &fetch->merged;
    bool tells = gets_body(fetch) || fetch->cached_entry;
    if (is_new && tells && fetch->may_outdate)
        outdate_stored(fetch);
    waiting_wake(cache_lock_release(&fetch->lock));
}

static void fetch_free(struct fetch *fetch)
{
    if (fetch->done)
        fetch->done(fetch->context, fetch);
    transfer_end(&fetch->transfer);
    waiting_wake(cache_lock_release(&fetch->lock));
    writer_close(&fetch->writer);
    entry_drop(&fetch->cached_entry);
    upstream_close(fetch->upstream);
    head_free(&fetch->merged);
    request_release(fetch->request);
    under_way--;
    if (!free_list_keep(&free_list, fetch))
        free(fetch);
}

static bool is_useful_alone(const struct fetch *fetch)
{
    /* A write's reply says what to purge. In gRPC, the server counts on hearing of a cancel. */
    if (fetch->state == FETCH_AWAITING)
        return fetch->lock.cell || fetch->background ||
               (!request_is_safe(fetch->request) && !head_is_grpc(&fetch->request->head));
    if (!fetch->writer.is_active)
        return false;
    bool is_wanted = fetch->writer.listed && (fetch->request->rule->finish || fetch->background);
    return is_wanted ||
           writer_has_followers(&fetch->writer, fetch->cached_entry == fetch->writer.entry);
}

static void on_upstream(void *owner)
{
    struct fetch *fetch = owner;
    bool was_awaiting = fetch->state == FETCH_AWAITING;
    fetch->outlasts_head = !was_awaiting;
    if (was_awaiting)
        await_reply(fetch);
    if (fetch->writer.is_active)
        store_body(fetch);
    if (was_awaiting && fetch->state != FETCH_AWAITING)
        end_claim(fetch);
    if (fetch->leader)
        task_run(fetch->leader);
    else if (!is_useful_alone(fetch))
        fetch_free(fetch);
}

static struct progress progress_alone(const struct transfer *transfer)
{
    const struct fetch *fetch = CONTAINER_OF(transfer, const struct fetch, transfer);
    const struct writer *writer = &fetch->writer;
    if (!writer->entry)
        return (struct progress){0, LENGTH_UNKNOWN, FROM_WAITING};
    return (struct progress){writer->at, stored_length(writer->entry),
                             fetch->upstream->hit_elsewhere ? FROM_PEER : FROM_ORIGIN};
}

static void go_on_alone(struct fetch *fetch)
{
    fetch->transfer =
        (struct transfer){fetch->request, NULL, progress_alone, .moved = fetch->writer.at};
    transfer_begin(&fetch->transfer);
}

struct fetch *fetch_start(const struct fetch_params *params)
{
    const struct lookup *lookup = params->lookup ? params->lookup : &(struct lookup){0};
    struct fetch *fetch = free_list_take(&free_list, sizeof *fetch);
    *fetch = (struct fetch){
        .request = request_retain(params->request),
        .cached_entry = entry_hold(lookup->entry),
        .gap = lookup->gap,
        .writer = {.notify = on_upstream, .owner = fetch},
        .lock = params->lock,
        .leader = params->leader,
        .background = !params->leader,
        .may_outdate =
            request_is_cacheable(params->request) && (tier || lookup->handling != FORWARD_URI_MISS),
        .done = params->done,
        .context = params->context,
    };
    under_way++;
    if (fetch->background)
        go_on_alone(fetch);
    ask(fetch, fetch->cached_entry && gets_body(fetch));
    return fetch;
}

/* A server that streams its reply to a write may make the change only at the end, as S3 does when
 * it copies. What was fetched meanwhile is then old. */
static void invalidate_at_end(struct fetch *fetch)
{
    if (!request_is_safe(fetch->request) && fetch->state == FETCH_RELAYING &&
        fetch->outlasts_head && !framing_has_length(fetch->upstream->framing))
        invalidate_after(&fetch->purge, fetch->request, fetch->reply);
}

void fetch_leave(struct fetch *fetch, bool sent_all)
{
    invalidate_at_end(fetch);
    fetch->leader = NULL;
    if (sent_all && is_useful_alone(fetch))
        go_on_alone(fetch);
    else
        fetch_free(fetch);
}
