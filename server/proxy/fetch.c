#include "server/proxy/fetch.h"

#include "server/http/redirect.h"
#include "server/http/validators.h"
#include "server/io/memory.h"
#include "server/proxy/cache/invalidate.h"
#include "server/proxy/cache/parts.h"
#include "server/proxy/disk/tier.h"
#include "server/proxy/lease/holding.h"
#include "server/proxy/proxy.h"
#include "server/proxy/waiting.h"
#include "shm/purge.h"

#define ORIGIN_CONDITIONS (HAS(IF_MATCH) | HAS(IF_UNMODIFIED_SINCE))
#define RANGE_FIELDS (HAS(RANGE) | HAS(IF_RANGE))

static size_t under_way;
static struct spares spares;
static struct head known_head;
static struct buffer scratch;

size_t fetch_count(void)
{
    return under_way;
}

static void on_call(void *owner);

static void write_question(struct buffer *out, const struct entry *known)
{
    const struct head *head = stored_head(known, &known_head);
    /* A 304 would bring a lease, and a recent date does not show that nothing has changed. */
    if (known->facts.has_note && !(head->present & HAS(ETAG)) &&
        validators_strong(head, time(NULL)).length == 0)
        return;
    if (!entry_is_part(known)) {
        write_conditions(out, head);
        return;
    }
    buffer_add(out, SPAN("Range: bytes="));
    buffer_add_number(out, stored_range(known).end);
    buffer_add(out, SPAN("-\r\n"));
    write_field(out, SPAN("If-Range"), validators_strong(head, time(NULL)));
}

/* A grantor does, to check against the origin. A disk would take this for a revalidation. */
static bool wants_own_copy(const struct fetch *fetch)
{
    return fetch->request->application && !fetch->known && !tier.disk &&
           !refusal_is_lasting(intake_recall(fetch->request));
}

static void ask(struct fetch *fetch, bool about_known)
{
    struct order order = {.request = fetch->request, .notify = on_call, .owner = fetch};
    scratch.length = 0;
    if (about_known)
        write_question(&scratch, fetch->known);
    order.fields = buffer_span(&scratch);
    fetch->conditional = order.fields.length > 0;
    if (about_known && (fetch->conditional || fetch->known->facts.has_note))
        order.omit = CACHE_CONDITIONS | (entry_is_part(fetch->known) ? RANGE_FIELDS : 0);
    if (wants_own_copy(fetch))
        order.omit = CACHE_CONDITIONS;
    if (fetch->background) {
        order.omit = CACHE_CONDITIONS | ORIGIN_CONDITIONS | RANGE_FIELDS;
        order.as_get = true;
    }
    fetch->requested = moment_now();
    fetch->call = call_open(&order);
}

/* The origin's answer about what we hold was of no use, so that goes and we start afresh. */
static void ask_again(struct fetch *fetch)
{
    purge_entry(&proxy.store, fetch->known);
    entry_drop(&fetch->known);
    fetch->reply = NULL;
    call_close(fetch->call);
    ask(fetch, false);
}

static void set_merged_reply(struct fetch *fetch)
{
    parse_reply(&fetch->merged, buffer_span(&scratch));
    fetch->reply = &fetch->merged;
}

/* A refusal that speaks of this request alone does not condemn what others have stored. */
static bool condemns_stored(const struct fetch *fetch)
{
    int status = fetch->reply->status;
    bool about_request = status >= 400 && status != 404 && status != 410;
    return status != 304 && !about_request && fetch->refusal != REFUSAL_AUTHORIZATION &&
           fetch->refusal != REFUSAL_REQUEST_NO_STORE;
}

static enum refusal draft_reply(struct fetch *fetch, uint64_t length, struct draft *draft)
{
    enum refusal refusal =
        intake_draft(fetch->request, fetch->reply, length, fetch->requested, draft);
    if (refusal)
        return refusal;
    const struct entry *on_disk = fetch->call->from_disk;
    struct provenance provenance = on_disk ? stored_provenance(on_disk) : fetch->call->provenance;
    struct vintage vintage = provenance.vintage;
    if (on_disk) {
        draft->facts = on_disk->facts;
        draft->facts.requested_ns = fetch->requested.boot_ns;
        draft->facts.on_disk = false;
        vintage.requested_ns = stored_backdate(vintage.requested_ns);
    }
    /* It is no older than what it replaces, or it would not have been sent. */
    if (vintage.requested_ns && fetch->known &&
        vintage.requested_ns < fetch->known->facts.requested_ns)
        vintage.requested_ns = fetch->known->facts.requested_ns;
    provenance.vintage = vintage;
    intake_add_provenance(draft, fetch->request, &provenance);
    /* An invalidation does not reach the disk, so what comes from there gets no lease. */
    if (fetch->request->lease.answered && !on_disk)
        holding_annotate(fetch->request, draft);
    fetch->vintage = vintage_of(&draft->facts);
    return REFUSAL_NONE;
}

static void renew(struct fetch *fetch)
{
    scratch.length = 0;
    write_updated_head(&scratch, stored_head(fetch->known, &known_head), &fetch->call->reply);
    set_merged_reply(fetch);
    fetch->state = FETCH_RENEWED;
    proxy_count(COUNT_revalidated, 1);
    struct draft draft;
    struct fill fill;
    enum refusal personal = storable_update(&fetch->request->head, &fetch->call->reply);
    if (!fetch->request->rule->share_private && (fetch->refusal = personal))
        return;
    fetch->refusal = draft_reply(fetch, body_of(fetch->known)->length, &draft);
    draft.facts.shared_by_rule |= personal || fetch->known->facts.shared_by_rule;
    bool stored = !fetch->refusal &&
                  fill_begin_renewal(&fill, &proxy.store, &draft, fetch->known) &&
                  fill_finish(&fill);
    /* A renewal replaces it already, unless the new head varies in another way. */
    if (fetch->known->state == ENTRY_RANKED &&
        (stored || (fetch->refusal && condemns_stored(fetch))))
        purge_entry(&proxy.store, fetch->known);
    intake_remember(fetch->request, fetch->refusal);
}

static bool begin_storing(struct fetch *fetch, uint64_t length, const struct entry *first_part)
{
    struct draft draft;
    fetch->refusal = draft_reply(fetch, length, &draft);
    if (!fetch->refusal && !writer_open(&fetch->writer, &draft, first_part))
        fetch->refusal = REFUSAL_NO_ROOM;
    fetch->state = fetch->refusal ? FETCH_RELAYING : FETCH_STORING;
    return !fetch->refusal;
}

/* A validator says nothing about another URL, where a redirect now leads. */
static bool is_of_known_resource(const struct fetch *fetch)
{
    return !fetch->known->rule_mark ||
           redirect_urls_end_alike(fetch->call->provenance.redirects,
                                   stored_provenance(fetch->known).redirects);
}

static bool continues_known(const struct fetch *fetch)
{
    struct range range;
    uint64_t total;
    const struct call *call = fetch->call;
    return is_of_known_resource(fetch) && range_of_reply(&call->reply, &range, &total) &&
           total == entry_part(fetch->known).total &&
           range.start == stored_range(fetch->known).end && range.end == total &&
           (!framing_has_length(call->framing) || call->framing.length == total - range.start) &&
           validators_continue(&call->reply, stored_head(fetch->known, &known_head), time(NULL));
}

static void complete_known(struct fetch *fetch)
{
    if (continues_known(fetch) && !storable_update(&fetch->request->head, &fetch->call->reply)) {
        scratch.length = 0;
        write_updated_head(&scratch, stored_head(fetch->known, &known_head), &fetch->call->reply);
        set_merged_reply(fetch);
        if (begin_storing(fetch, entry_part(fetch->known).total, fetch->known))
            return;
    }
    fetch->state = FETCH_AWAITING;
    ask_again(fetch);
}

static void take_full_reply(struct fetch *fetch)
{
    const struct framing *framing = &fetch->call->framing;
    uint64_t length = framing_has_length(*framing) ? framing->length : LENGTH_UNKNOWN;
    int status = fetch->reply->status;
    fetch->state = FETCH_RELAYING;
    const struct entry *on_disk = fetch->call->from_disk;
    if (on_disk) {
        if (status == on_disk->facts.status && fetch->call->is_popular &&
            fetch->call->disk_use != DISK_FILLING)
            begin_storing(fetch, length, NULL);
        fetch->refusal = REFUSAL_NONE;
        intake_remember(fetch->request, REFUSAL_NONE);
    } else if (fetch->call->kept_elsewhere) {
        intake_remember(fetch->request, fetch->refusal = REFUSAL_ELSEWHERE);
    } else if (status >= 500 && fetch->known) {
        fetch->refusal = REFUSAL_ERROR; /* what we hold may yet stand in for it */
    } else if (length == LENGTH_UNKNOWN && intake_recall(fetch->request) == REFUSAL_TOO_LARGE) {
        fetch->refusal = REFUSAL_TOO_LARGE; /* finding that out again would evict for nothing */
    } else if (!begin_storing(fetch, length, NULL) && status != 304) {
        intake_remember(fetch->request, fetch->refusal);
    }
}

/* RFC 9111 section 4.3.5. */
static void take_head_reply(struct fetch *fetch)
{
    const struct head *reply = fetch->reply;
    uint64_t length;
    fetch->state = FETCH_RELAYING;
    if (!fetch->known || reply->status == 304)
        return;
    if (reply->status == 200 && fetch->known->facts.status == 200 && is_of_known_resource(fetch) &&
        validators_repeat(reply, stored_head(fetch->known, &known_head)) &&
        (!head_content_length(reply, &length) || length == body_of(fetch->known)->length))
        renew(fetch);
}

static void take_uncacheable_reply(struct fetch *fetch)
{
    fetch->state = FETCH_RELAYING;
    fetch->refusal = fetch->request->bypasses ? REFUSAL_RULE : REFUSAL_METHOD;
    if (fetch->request->rule->bypass)
        intake_remember(fetch->request, REFUSAL_RULE);
    if (request_is_safe(fetch->request))
        return;
    fetch->invalidated = invalidate_after(fetch->request, fetch->reply);
    if (post_reply_is_storable(fetch->request, fetch->reply)) {
        fetch->requested = moment_now(); /* after its own invalidation */
        take_full_reply(fetch);
    }
}

static void take_reply(struct fetch *fetch)
{
    const struct head *reply = fetch->reply = &fetch->call->reply;
    fetch->vintage = fetch->call->provenance.vintage;
    bool asked_for_rest = fetch->conditional && entry_is_part(fetch->known);
    if (!request_is_cacheable(fetch->request))
        take_uncacheable_reply(fetch);
    else if (fetch->request->method == METHOD_HEAD && !fetch->background)
        take_head_reply(fetch);
    else if (asked_for_rest &&
             (reply->status == 206 || reply->status == 416 || reply->status == 304))
        complete_known(fetch);
    else if (!fetch->conditional || reply->status != 304)
        take_full_reply(fetch);
    else if (is_of_known_resource(fetch) &&
             validators_select(reply, stored_head(fetch->known, &known_head), time(NULL)))
        renew(fetch);
    else
        ask_again(fetch);
}

static void await_reply(struct fetch *fetch)
{
    const struct call *call = fetch->call;
    if (call->state == CALL_SWITCHED) {
        fetch->reply = &call->reply;
        fetch->state = FETCH_SWITCHED;
    } else if (call->has_reply) {
        take_reply(fetch);
    } else if (call->state == CALL_FAILED) {
        fetch->state = FETCH_FAILED;
        /* The write may have been done, though we never heard. */
        if (!request_is_safe(fetch->request) && call->sent)
            fetch->invalidated = invalidate_after(fetch->request, NULL);
    }
}

static void store_body(struct fetch *fetch)
{
    struct writer *writer = &fetch->writer;
    writer_pump(writer, fetch->call);
    if (writer->fill)
        return;
    fetch->refusal = writer->refusal;
    intake_remember(fetch->request, fetch->refusal);
    if (body_of(writer->entry)->state == BODY_ABANDONED)
        fetch->state = FETCH_RELAYING;
    else if (writer->listed && entry_is_part(writer->entry))
        parts_tidy(fetch->request, writer->entry);
    else if (writer->listed)
        tier_offer(writer->entry);
}

/* By now whatever can be shared has been published, so those who waited will find it. */
static void end_claim(struct fetch *fetch)
{
    bool superseded = fetch->state == FETCH_STORING || fetch->state == FETCH_RELAYING;
    if (superseded && fetch->known && condemns_stored(fetch) && fetch->known->state == ENTRY_RANKED)
        purge_entry(&proxy.store, fetch->known);
    if (fetch->has_parts && fetch->state == FETCH_RELAYING && fetch->reply->status != 206 &&
        fetch->refusal && fetch->refusal != REFUSAL_TOO_LARGE && condemns_stored(fetch))
        parts_purge(fetch->request);
    waiting_wake(claim_release(&fetch->ticket));
}

static void fetch_free(struct fetch *fetch)
{
    if (fetch->done)
        fetch->done(fetch->context, fetch);
    waiting_wake(claim_release(&fetch->ticket));
    writer_close(&fetch->writer);
    entry_drop(&fetch->known);
    call_close(fetch->call);
    head_free(&fetch->merged);
    request_release(fetch->request);
    under_way--;
    if (!spares_keep(&spares, fetch))
        free(fetch);
}

static bool is_useful_alone(const struct fetch *fetch)
{
    if (fetch->state == FETCH_AWAITING)
        return fetch->ticket.claim || fetch->background || !request_is_safe(fetch->request);
    return fetch->writer.fill && fetch->writer.listed &&
           (fetch->request->rule->finish || fetch->background);
}

static void on_call(void *owner)
{
    struct fetch *fetch = owner;
    bool was_awaiting = fetch->state == FETCH_AWAITING;
    if (was_awaiting)
        await_reply(fetch);
    if (fetch->writer.fill)
        store_body(fetch);
    if (was_awaiting && fetch->state != FETCH_AWAITING)
        end_claim(fetch);
    if (fetch->leader)
        stream_notify(fetch->leader);
    else if (!is_useful_alone(fetch))
        fetch_free(fetch);
}

struct fetch *fetch_start(const struct fetch_order *order)
{
    struct fetch *fetch = spares_take(&spares, sizeof *fetch);
    *fetch = (struct fetch){
        .request = request_retain(order->request),
        .known = entry_hold(order->known),
        .ticket = order->ticket,
        .leader = order->leader,
        .background = !order->leader,
        .has_parts = order->has_parts,
        .done = order->done,
        .context = order->context,
    };
    under_way++;
    stored_set_bounds(fetch->known, fetch->request);
    bool gets_body = order->request->method == METHOD_GET || fetch->background;
    ask(fetch, fetch->known && gets_body);
    return fetch;
}

void fetch_leave(struct fetch *fetch, bool sent_all)
{
    fetch->leader = NULL;
    if (!sent_all || !is_useful_alone(fetch))
        fetch_free(fetch);
}
