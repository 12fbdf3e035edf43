#include "server/registry/source.h"

#include "server/cache/purge.h"
#include "server/cache/stored.h"
#include "server/cache/storing.h"
#include "server/cache/update.h"
#include "server/http/parse.h"
#include "server/http/validators.h"
#include "server/io/memory.h"
#include "server/proxy/background_fetch.h"
#include "server/registry/figures.h"
#include "server/registry/heads.h"
#include "server/registry/held_call.h"
#include "server/registry/judge.h"
#include "server/registry/notes.h"
#include "server/registry/proxy_login.h"
#include "server/registry/source_rules.h"
#include "shm/clock.h"

enum {
    /* With something to fall back on, an upstream gets less time than a client will wait. */
    PATIENCE_MS = 5000,
    SILENT_MS = 15 * 1000,
    MISMATCH_MS = 60 * 1000,
};

static struct buffer scratch;

void source_close_inner(struct registry_call *own)
{
    if (own->inner)
        call_close(own->inner);
    own->inner = NULL;
}

static void on_inner(void *owner);

void source_open_inner(struct registry_call *own, struct order order)
{
    static struct buffer fields;
    const struct path_facts *path = &own->slot->target.path;
    fields.length = 0;
    buffer_add(&fields, order.fields);
    /* One form is stored for all, and a digest is of the bytes as they are. */
    if (slot_is_stored(own->slot))
        write_field(&fields, SPAN("Accept-Encoding"),
                    form_has_links(path->form) ? SPAN("gzip") : SPAN("identity"));
    /* A cache on the way must ask too. */
    if (path->class == CLASS_INDEX || (path->class == CLASS_FILE && own->order.known))
        buffer_add(&fields, SPAN("Cache-Control: max-age=0\r\n"));
    order.omit |= slot_is_stored(own->slot) ? HAS(AUTHORIZATION) : 0;
    order.fields = buffer_span(&fields);
    order.notify = on_inner;
    order.owner = own;
    source_close_inner(own);
    own->inner = login_call_open(&(struct login_order){
        order, own->order.request, own->asker,
        own->step == STEP_ASKING && own->asker == AS_ANYBODY && path->class > CLASS_INDEX});
}

/* These three end it with an outcome of our own. */
static void finish(struct registry_call *own)
{
    source_close_inner(own);
    own->step = STEP_OVER;
    timer_start(&own->timer, 0);
}

static void finish_with_failure(struct registry_call *own, const struct failure *failure)
{
    own->call.failure = *failure;
    own->call.state = CALL_FAILED;
    finish(own);
}

static void finish_with_reply(struct registry_call *own, struct span head, struct span body)
{
    parse_reply(&own->head, head);
    own->own_body = own->order.request->method == METHOD_HEAD ? SPAN("") : body;
    own->call.reply = own->head;
    own->call.framing = (struct framing){own->own_body.length ? FRAMING_LENGTH : FRAMING_NONE,
                                         own->own_body.length};
    own->call.has_reply = true;
    own->call.state = own->own_body.length ? CALL_READING : CALL_DONE;
    finish(own);
}

/* A client that is told there is no login to make goes on to ask for what is public. */
static void do_without_upstream(struct registry_call *own, const struct failure *failure)
{
    if (slot_is_stored(own->slot)) {
        finish_with_failure(own, failure);
        return;
    }
    finish_with_reply(own,
                      SPAN("HTTP/1.1 200 OK\r\nContent-Type: application/json\r\nCache-Control: "
                           "no-store\r\nDocker-Distribution-Api-Version: registry/2.0\r\n"),
                      own->slot->target.path.class == CLASS_PING
                          ? SPAN("{}")
                          : SPAN("{\"token\": \"" ANONYMOUS_TOKEN "\", \"expires_in\": 60}"));
}

/* `update` is the upstream's 304, or NULL if a HEAD has done as well. */
static void confirm_copy(struct registry_call *own, const struct head *update, bool is_public)
{
    struct label label = label_of_copy(own);
    struct digest expected = expected_digest(own->slot);
    label.is_for_one_login = copy_is_for_one_login(own);
    is_public &= !label.is_for_one_login;
    version_note_accepted(own->slot, label.version);
    if (copy_agrees(own->slot, &label) == AGREEMENT_UNKNOWN)
        note_write(NOTE_FOUND, label.version, &expected);
    if (own->copy != own->order.known || own->order.fields.length == 0) {
        own->call.asks_for_lookup = true;
        finish_with_failure(own, &(struct failure){502, "proxy_internal_error"});
        return;
    }
    scratch.length = 0;
    head_write_labelled(
        &scratch, update ? update : &(struct head){.status = 304, .reason = SPAN("Not Modified")},
        &label, own->slot, is_public);
    own->call.provenance = (struct provenance){.zones = stored_provenance(own->copy).zones,
                                               .redirects = stored_provenance(own->copy).redirects};
    finish_with_reply(own, buffer_span(&scratch), SPAN(""));
}

static void ask(struct registry_call *own, enum asker asker)
{
    struct order order = own->order;
    if (slot_is_stored(own->slot) && !own->passes_range)
        order.omit |= CACHE_CONDITIONS | RANGE_FIELDS;
    if (own->passes_range)
        order.omit = 0;
    if (!own->copy || own->copy != order.known || needs_head(own))
        order = (struct order){order.request, order.omit, SPAN(""), .as_get = order.as_get};
    own->asker = asker;
    own->step = STEP_ASKING;
    own->asked_ns = clock_ns();
    source_open_inner(own, order);
}

static void inquire(struct registry_call *own, enum source_step step, enum inquiry inquiry)
{
    bool is_get = inquiry == INQUIRY_FIRST_BYTE;
    scratch.length = 0;
    url_write(&scratch, &own->order.request->url);
    struct request *head = side_request(own->order.request, is_get ? "GET" : "HEAD",
                                        buffer_span(&scratch), inquiry != INQUIRY_HEAD);
    if (!head) {
        ask(own, asker_for_get(own));
        return;
    }
    own->step = step;
    own->asker = step == STEP_PROBING ? AS_ANYBODY : AS_CLIENT;
    own->inquiry = inquiry;
    source_open_inner(
        own, (struct order){head, .fields = span_from(is_get ? "Range: bytes=0-0\r\n" : "")});
    request_release(head);
}

static void ask_by_head(struct registry_call *own, enum source_step step)
{
    inquire(own, step, first_inquiry(own));
}

static void after_probe(struct registry_call *own)
{
    if (has_login(own) && needs_head(own) && !(slot_is_oci(own->slot) && is_public_by_probe(own)))
        ask_by_head(own, STEP_CHECKING);
    else
        ask(own, asker_for_get(own));
}

static void take_probe(struct registry_call *own, const struct head *reply)
{
    bool is_alike_for_all =
        slot_is_oci(own->slot) || own->slot->target.path.class != CLASS_INDEX || !has_login(own);
    parse_reply(&own->probe, buffer_span(&reply->text));
    own->probe_was_led_away = own->inner->provenance.redirects.length > 0;
    buffer_add(&own->redirects, own->inner->provenance.redirects);
    if (is_alike_for_all && head_confirms_copy(own, reply))
        confirm_copy(own, NULL, true);
    else
        after_probe(own);
}

static void take_check(struct registry_call *own, const struct head *reply)
{
    if (head_confirms_copy(own, reply))
        confirm_copy(own, NULL, copy_is_public(own) && !is_denied_to_anybody(own));
    else
        ask(own, AS_CLIENT);
}

static void take_inquiry(struct registry_call *own)
{
    static struct head whole;
    const struct head *reply = &own->inner->reply;
    if (needs_next_inquiry(own)) {
        inquire(own, own->step, own->inquiry + 1);
        return;
    }
    if (own->inquiry == INQUIRY_FIRST_BYTE && head_of_whole(reply, &whole))
        reply = &whole;
    (own->step == STEP_PROBING ? take_probe : take_check)(own, reply);
}

static void take_body(struct registry_call *own, bool is_public)
{
    const struct head *reply = &own->inner->reply;
    struct digest expected = digest_of_reply(own);
    struct label label = {label_new_version(), expected,
                          .is_for_one_login = !is_public && is_for_one_login(own)};
    version_note_accepted(own->slot, label.version);
    scratch.length = 0;
    head_write_labelled(&scratch, reply, &label, own->slot, is_public);
    source_begin_body(own, buffer_span(&scratch), expected);
    own->call.adds_variant = label.is_for_one_login || own->slot->takes_few_manifests;
}

static void take_refusal(struct registry_call *own)
{
    if (own->asker == AS_CLIENT)
        login_note_refused(own->slot);
    /* It has been made private. */
    if (copy_is_public(own) && (own->asker == AS_ANYBODY || status_is_refusal(own->probe.status)))
        stored_remove(own->copy);
}

static void take_answer(struct registry_call *own)
{
    const struct head *reply = &own->inner->reply;
    bool is_public = slot_is_stored(own->slot) && reply_is_public(own);
    if (own->asker == AS_GATEWAY && (!is_public || reply->status >= 400)) {
        ask(own, has_login(own) ? AS_CLIENT : AS_ANYBODY);
        return;
    }
    if (own->asker == AS_ANYBODY && has_login(own) && reply->status >= 400) {
        ask(own, AS_CLIENT);
        return;
    }
    if (reply->status == 304 && own->copy && !own->passes_range &&
        !came_by(own, stored_provenance(own->copy).redirects)) {
        entry_drop(&own->copy);
        ask(own, own->asker);
        return;
    }
    if (status_is_refusal(reply->status))
        take_refusal(own);
    /* Some say that what a login may not have is not there. */
    if (reply->status >= 400 && !status_is_outage(reply->status) && own->copy)
        version_note_refused(own->slot, label_of_copy(own).version);
    if (reply->status == 304 && own->copy && !own->passes_range)
        confirm_copy(own, reply, is_public);
    else if (slot_is_stored(own->slot) && is_to_be_stored(own, is_public))
        take_body(own, is_public);
    else
        source_begin_body(own, SPAN(""), digest_of_reply(own));
}

static void take_reply(struct registry_call *own)
{
    const struct call *inner = own->inner;
    bool is_limited = inner->has_reply && inner->reply.status == 429 && own->step == STEP_PROBING &&
                      has_login(own);
    if (inner->has_reply)
        figures_of(own->slot->target.registry)->silent_until_ms = 0;
    if (!inner->has_reply ||
        (own->slot->is_ping_of_proxy && !proxy_login_can_meet(&inner->reply)) ||
        (status_is_outage(inner->reply.status) && has_fallback(own) && !is_limited)) {
        struct failure failure = inner->failure;
        if (inner->has_reply)
            fail_with(&failure, 502, "destination_unavailable", "The upstream has answered %d",
                      inner->reply.status);
        do_without_upstream(own, &failure);
    } else {
        (own->step == STEP_ASKING ? take_answer : take_inquiry)(own);
    }
}

static void on_inner(void *owner)
{
    struct registry_call *own = owner;
    if (own->step >= STEP_READING)
        source_follow_body(own);
    else if (own->inner->state != CALL_AWAITING)
        take_reply(own);
    if (own->step < STEP_READING)
        return;
    timer_stop(&own->timer);
    own->order.notify(own->order.owner);
}

/* It may only be slow, so it is asked again with nobody waiting. */
static void note_silence(const struct registry_call *own)
{
    const struct request *request = own->order.request;
    struct buffer url = {0};
    figures_of(own->slot->target.registry)->silent_until_ms = loop_now_ms() + SILENT_MS;
    if (!slot_is_stored(own->slot))
        return;
    struct buffer fields = {0};
    url_write(&url, &request->url);
    buffer_add(&fields, own->slot->credentials);
    write_preferences(&fields, request);
    background_fetch_start(
        &(struct background_fetch){.url = buffer_span(&url), .fields = buffer_span(&fields)}, NULL,
        NULL);
    buffer_free(&url);
    buffer_free(&fields);
}

static void on_timer(struct timer *timer)
{
    struct registry_call *own = CONTAINER_OF(timer, struct registry_call, timer);
    struct failure failure;
    if (own->step != STEP_OVER && !has_fallback(own))
        return;
    if (own->step != STEP_OVER) {
        if (own->inner)
            note_silence(own);
        fail_with(&failure, 504, "http_response_timeout", "The upstream is silent");
        do_without_upstream(own, &failure);
    }
    timer_stop(timer);
    own->order.notify(own->order.owner);
}

static void note_filling(void *context, struct entry *entry)
{
    struct registry_call *own = context;
    if (!own->copy && body_of(entry)->state == BODY_FILLING &&
        stored_suits(entry, own->order.request))
        own->copy = entry_hold(entry);
}

static void find_copy(struct registry_call *own)
{
    if (own->order.known && !order_fills_gap(&own->order))
        own->copy = entry_hold(own->order.known);
    else if (own->slot->was_kept_from_copy && !own->slot->cleared_version)
        purge_visit_key(buffer_span(&own->order.request->key), note_filling, own);
    struct label label = label_of_copy(own);
    if (own->copy && (!label.version || !can_be_confirmed(own, &label)))
        entry_drop(&own->copy);
}

static void begin(struct registry_call *own)
{
    const struct request *request = own->order.request;
    bool fills_gap = order_fills_gap(&own->order);
    struct failure failure;
    /* What is too large to store is not fetched whole for the sake of a part. */
    own->passes_range = request->head.present & (HAS(RANGE) | CACHE_CONDITIONS) &&
                        (fills_gap ? own->order.known && request->head.present & HAS(RANGE)
                                   : storing_recall(request) == REFUSAL_TOO_LARGE);
    if (!own->passes_range)
        find_copy(own);
    if (fills_gap && !own->order.known &&
        note_read(NOTE_MISMATCH, request->hash).age_ms < MISMATCH_MS) {
        /* The start that this client has had from us may be the damaged one. */
        fail_with(&failure, 502, "http_response_incomplete", "The file has lacked its digest");
        finish_with_failure(own, &failure);
    } else if (needs_probe(own)) {
        ask_by_head(own, STEP_PROBING);
    } else if (own->passes_range) {
        ask(own, has_login(own) ? AS_CLIENT : AS_ANYBODY);
    } else {
        after_probe(own);
    }
}

static void close_call(struct call *call)
{
    struct registry_call *own = CONTAINER_OF(call, struct registry_call, call);
    source_close_inner(own);
    timer_stop(&own->timer);
    entry_drop(&own->copy);
    head_free(&own->probe);
    head_free(&own->head);
    checked_body_close(&own->body);
    buffer_free(&own->fields);
    buffer_free(&own->redirects);
    buffer_free(&call->interim);
    request_release(own->order.request);
    free(own);
}

struct call *source_open(struct order *order)
{
    static const struct source source = {
        .peek = source_peek, .consume = source_consume, .close = close_call};
    struct registry_slot *slot = registry_slot(order->request);
    if (!slot || slot->target.path.class == CLASS_OTHER)
        return NULL;
    struct registry_call *own = must_allocate(sizeof *own);
    *own = (struct registry_call){
        .call.source = &source, .order = *order, .slot = slot, .timer.fire = on_timer};
    request_retain(order->request);
    buffer_add(&own->fields, order->fields);
    own->order.fields = buffer_span(&own->fields);
    bool falls_back = has_fallback(own) && !order->request->in_background;
    bool is_silent =
        (slot->is_ping_of_proxy && !proxy_login_registry()) ||
        (falls_back && loop_now_ms() < figures_of(slot->target.registry)->silent_until_ms);
    if (falls_back)
        timer_start(&own->timer, is_silent ? 0 : PATIENCE_MS);
    if (!is_silent && slot_is_stored(slot))
        begin(own);
    else if (!is_silent)
        ask(own, AS_CLIENT);
    return falls_back && slot->target.path.class == CLASS_INDEX
               ? held_call_open(&own->call, &own->order, PATIENCE_MS)
               : &own->call;
}
