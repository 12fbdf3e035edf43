/* The body of a registry's reply: checking its digest, and going on where it breaks off. */
#include <inttypes.h>

#include "server/http/parse.h"
#include "server/http/range.h"
#include "server/http/validators.h"
#include "server/io/memory.h"
#include "server/io/report.h"
#include "server/registry/figures.h"
#include "server/registry/label.h"
#include "server/registry/manifest_copy.h"
#include "server/registry/notes.h"
#include "server/registry/source.h"
#include "shm/clock.h"

static void refuse_body(struct registry_call *own)
{
    const struct target *target = &own->slot->target;
    struct registry_figures *figures = figures_of(target->registry);
    own->call.state = CALL_FAILED;
    fail_with(&own->call.failure, 502, "http_response_content_coding",
              "The upstream's file does not have the digest that its %s gives",
              target->path.class == CLASS_DIGEST ? "URL" : "index");
    if (note_read(NOTE_MISMATCH, own->order.request->hash).age_ms > 60 * INT64_C(1000))
        report(
            "[registry %s] %.*s does not match its digest, and is not stored",
            target->registry->name,
            SPAN_ARGS(span_at_most(target->rest, size_at_most(span_find(target->rest, '?'), 300))));
    note_write(NOTE_MISMATCH, own->order.request->hash, NULL);
    figures->mismatches++;
    if (target->path.class != CLASS_DIGEST)
        figures->doubted_ns = clock_ns();
}

static void end_body(struct registry_call *own)
{
    const struct checked_body *body = &own->body;
    if (checked_body_is_wrong(body)) {
        refuse_body(own);
        return;
    }
    if (own->call.is_for_one)
        return;
    note_write(NOTE_FOUND, label_read(buffer_span(&own->head.text)).version, &body->found);
    if (body->keeps_copy)
        manifest_store_by_digest(own->order.request, &own->head, buffer_span(&body->copy),
                                 &body->found, own->asked_ns);
}

/* The digest, or else a strong validator, shows that the rest is of the same file. */
static bool resume(struct registry_call *own)
{
    const struct checked_body *body = &own->body;
    struct span validator = own->slot->target.path.class == CLASS_DIGEST
                                ? SPAN("")
                                : validators_strong(&own->head, time(NULL));
    if (!body->hash || own->call.is_for_one || body->length == LENGTH_UNKNOWN ||
        body->consumed <= own->resumed_at || !(body->expected.algorithm || validator.length > 0))
        return false;
    struct buffer fields = {0};
    write_range(&fields, (struct range){body->consumed, body->length}, body->length);
    if (validator.length > 0)
        write_field(&fields, SPAN("If-Range"), validator);
    own->resumed_at = body->consumed;
    own->step = STEP_RESUMING;
    source_open_inner(own, (struct order){own->order.request, CACHE_CONDITIONS | RANGE_FIELDS,
                                          buffer_span(&fields), .as_get = true});
    buffer_free(&fields);
    return true;
}

static bool is_the_rest(const struct registry_call *own)
{
    struct range range;
    uint64_t total;
    return own->inner->has_reply && own->inner->reply.status == 206 &&
           range_of_reply(&own->inner->reply, &range, &total) &&
           range.start == own->body.consumed && range.end == total && total == own->body.length &&
           framing_fits(own->inner->framing, total - range.start);
}

static void break_off(struct registry_call *own)
{
    own->call.state = CALL_FAILED;
    fail_with(&own->call.failure, 502, "http_response_incomplete", "The upstream has broken off");
}

void source_follow_body(struct registry_call *own)
{
    const struct call *inner = own->inner;
    if (own->call.state != CALL_READING || inner->state == CALL_AWAITING)
        return;
    if (own->step == STEP_RESUMING && !is_the_rest(own)) {
        break_off(own);
        return;
    }
    own->step = STEP_READING;
    if (inner->state == CALL_FAILED && !resume(own)) {
        break_off(own);
    } else if (own->inner->state == CALL_DONE) {
        own->call.state = CALL_DONE;
        if (own->body.hash && own->body.length != LENGTH_UNKNOWN &&
            own->body.hashed != own->body.length)
            break_off(own);
        else if (checked_body_see(&own->body, SPAN(""), true))
            end_body(own);
    }
}

/* Block lists go on applying to where it came from. A file's signature is a secret, and long. */
static void keep_redirects(struct registry_call *own)
{
    for (struct span rest = span_trim(own->call.provenance.redirects); rest.length > 0;) {
        struct span url = span_cut(&rest, ' ');
        bool is_index = own->slot->target.path.class == CLASS_INDEX;
        buffer_printf(&own->redirects, " %.*s",
                      SPAN_ARGS(span_first(url, is_index ? url.length : span_find(url, '?'))));
    }
    own->call.provenance.redirects = buffer_span(&own->redirects);
}

void source_begin_body(struct registry_call *own, struct span head, struct digest expected)
{
    const struct path_facts *path = &own->slot->target.path;
    struct call *call = &own->call;
    call_mirror(call, own->inner);
    call->state = CALL_READING;
    call->is_for_one = head.length == 0 || parse_reply(&own->head, head).reason;
    own->step = STEP_READING;
    own->redirects.length = 0;
    if (!call->is_for_one) {
        call->reply = own->head;
        call->is_all_or_nothing = true;
        keep_redirects(own);
    }
    if (call->reply.status == 200 && (!call->is_for_one || expected.algorithm)) {
        checked_body_begin(
            &own->body, expected, kind_usual_algorithm(own->slot->target.registry->kind),
            framing_has_length(call->framing) ? call->framing.length : LENGTH_UNKNOWN);
        own->body.keeps_copy = !call->is_for_one && path->is_manifest && path->class == CLASS_INDEX;
    }
    source_follow_body(own);
}

struct span source_peek(struct call *call)
{
    struct registry_call *own = CONTAINER_OF(call, struct registry_call, call);
    if (own->step != STEP_READING)
        return own->step == STEP_OVER ? own->own_body : SPAN("");
    struct span data = call_peek(own->inner);
    if (checked_body_see(&own->body, data, false))
        end_body(own);
    if (data.length == 0)
        source_follow_body(own);
    return call->state == CALL_READING ? data : SPAN("");
}

void source_consume(struct call *call, size_t length)
{
    struct registry_call *own = CONTAINER_OF(call, struct registry_call, call);
    if (own->step == STEP_OVER) {
        own->own_body = span_after(own->own_body, length);
        call->state = own->own_body.length > 0 ? CALL_READING : CALL_DONE;
        return;
    }
    own->body.consumed += length;
    call_consume(own->inner, length);
    source_follow_body(own);
}
