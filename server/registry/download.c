#include "server/registry/download.h"

#include "server/http/parse.h"
#include "server/http/range.h"
#include "server/http/validators.h"
#include "server/io/memory.h"
#include "server/io/report.h"
#include "server/registry/auth/registry_meta.h"
#include "server/registry/checked_body.h"
#include "server/registry/manifest_copy.h"
#include "server/registry/upstream_health.h"
#include "shm/base/clock.h"

enum {
    BUFFERED_MAX = 4 * 1024 * 1024,
    REPORT_GAP_MS = 60 * 1000,
};

enum download_state {
    DOWNLOAD_READING,
    DOWNLOAD_RESUMING, /* the upstream has broken off, and has been asked for the rest */
    DOWNLOAD_DONE,
    DOWNLOAD_FAILED,
};

struct download {
    struct upstream_request upstream; /* UPSTREAM_AWAITING while the start is being buffered */
    enum download_state state;
    struct request *request;
    enum credential_source credentials;
    int64_t asked_ns;
    struct upstream_request *inner;
    struct head head; /* that `upstream.reply` shows, unless the reply is only passed on */
    struct buffer redirects;
    struct checked_body body;
    uint64_t resumed_at;
    struct buffer buffered;
    size_t buffered_consumed;
    enum download_start start;
    struct timer stall;
    void (*notify)(void *owner);
    void *owner;
};

static struct download *download_of(struct upstream_request *upstream)
{
    return CONTAINER_OF(upstream, struct download, upstream);
}

static void break_off(struct download *own)
{
    own->state = DOWNLOAD_FAILED;
    fail_with(&own->upstream.failure, 502, ERROR_HTTP_RESPONSE_INCOMPLETE,
              "The upstream has broken off");
}

static void refuse_body(struct download *own)
{
    const struct target *target = &registry_request(own->request)->target;
    struct registry_figures *figures = figures_of(target->registry);
    own->state = DOWNLOAD_FAILED;
    fail_with(&own->upstream.failure, 502, ERROR_HTTP_RESPONSE_CONTENT_CODING,
              "The upstream's file does not have the digest that its %s gives",
              target->path.class == PATH_DIGEST ? "URL" : "index");
    if (record_read(RECORD_DIGEST_MISMATCH, own->request->hash).age_ms > REPORT_GAP_MS)
        report("[registry %s] %.*s does not match its digest, and is not stored",
               target->registry->name, SPAN_ARGS(target_shown_path(target)));
    record_write(RECORD_DIGEST_MISMATCH, own->request->hash, NULL);
    figures->mismatches++;
    if (target->path.class != PATH_DIGEST)
        figures->unconfirmed_ns = clock_ns();
}

static void end_body(struct download *own)
{
    const struct checked_body *body = &own->body;
    if (checked_body_is_wrong(body)) {
        refuse_body(own);
        return;
    }
    if (own->upstream.storage == STORAGE_FORBIDDEN)
        return;
    uint64_t body_id = registry_meta_read(buffer_span(&own->head.text)).body_id;
    record_write(RECORD_COMPUTED_DIGEST, body_id, &body->found);
    if (body->keeps_copy)
        manifest_store_by_digest(&(struct fetched_manifest){.request = own->request,
                                                            .head = &own->head,
                                                            .body = buffer_span(&body->copy),
                                                            .digest = &body->found,
                                                            .provenance = &own->upstream.provenance,
                                                            .asked_ns = own->asked_ns});
}

static void on_inner(void *owner);

/* The digest, or else a strong validator, will show whether the rest is of the same file. */
static bool resume(struct download *own)
{
    const struct checked_body *body = &own->body;
    if (!body->hash || own->upstream.storage == STORAGE_FORBIDDEN ||
        body->length == LENGTH_UNKNOWN || body->consumed <= own->resumed_at)
        return false;
    bool is_named_by_digest = registry_request(own->request)->target.path.class == PATH_DIGEST;
    struct span validator =
        is_named_by_digest ? SPAN("") : validators_strong(&own->head, time(NULL));
    if (!body->expected.algorithm && validator.length == 0)
        return false;
    struct buffer fields = {0};
    write_range(&fields, (struct range){body->consumed, body->length}, body->length);
    if (validator.length > 0)
        write_field(&fields, SPAN("If-Range"), validator);
    own->resumed_at = body->consumed;
    own->state = DOWNLOAD_RESUMING;
    upstream_close(own->inner);
    own->inner =
        authorized_request_open(&(struct authorized_params){.request = own->request,
                                                            .credentials = own->credentials,
                                                            .method = AUTHORIZED_GET,
                                                            .fields = buffer_span(&fields),
                                                            .notify = on_inner,
                                                            .owner = own});
    buffer_free(&fields);
    return true;
}

static bool brings_the_rest(const struct download *own)
{
    struct range range;
    uint64_t total;
    return own->inner->has_reply && own->inner->reply.status == 206 &&
           range_of_reply(&own->inner->reply, &range, &total) &&
           range.start == own->body.consumed && range.end == total && total == own->body.length &&
           framing_fits(own->inner->framing, total - range.start);
}

/* Brings `state` up to date with the inner call. */
static void follow_inner(struct download *own)
{
    if (own->state > DOWNLOAD_RESUMING || own->inner->state == UPSTREAM_AWAITING)
        return;
    if (own->state == DOWNLOAD_RESUMING && !brings_the_rest(own)) {
        break_off(own);
        return;
    }
    own->state = DOWNLOAD_READING;
    if (own->inner->state == UPSTREAM_FAILED) {
        if (!resume(own))
            break_off(own);
    } else if (own->inner->state == UPSTREAM_DONE) {
        const struct checked_body *body = &own->body;
        own->state = DOWNLOAD_DONE;
        if (body->hash && body->length != LENGTH_UNKNOWN && body->hashed != body->length)
            break_off(own);
        else if (checked_body_see(&own->body, SPAN(""), true))
            end_body(own);
    }
}

/* The last bytes of a body are shown only once it has turned out to have its digest. */
static struct span peek_inner(struct download *own)
{
    if (own->state != DOWNLOAD_READING)
        return SPAN("");
    struct span data = upstream_peek(own->inner);
    if (checked_body_see(&own->body, data, false))
        end_body(own);
    if (data.length == 0)
        follow_inner(own);
    return own->state == DOWNLOAD_READING ? data : SPAN("");
}

static void consume_inner(struct download *own, size_t length)
{
    own->body.consumed += length;
    upstream_consume(own->inner, length);
    follow_inner(own);
}

static void show_state(struct download *own)
{
    bool has_buffered = own->buffered_consumed < own->buffered.length;
    own->upstream.state = own->state == DOWNLOAD_FAILED                  ? UPSTREAM_FAILED
                          : own->state == DOWNLOAD_DONE && !has_buffered ? UPSTREAM_DONE
                                                                         : UPSTREAM_READING;
}

static void buffer_start(struct download *own)
{
    for (struct span data;
         own->buffered.length < BUFFERED_MAX && (data = peek_inner(own)).length > 0;
         consume_inner(own, data.length))
        buffer_add(&own->buffered, data);
    if (own->state <= DOWNLOAD_RESUMING && own->buffered.length < BUFFERED_MAX) {
        if (own->start == START_BUFFERED_BRIEFLY)
            timer_start(&own->stall, UPSTREAM_TIMEOUT_MS);
        return;
    }
    timer_stop(&own->stall);
    own->upstream.has_reply = own->state != DOWNLOAD_FAILED;
    show_state(own);
}

static void advance(struct download *own)
{
    follow_inner(own);
    if (own->upstream.state == UPSTREAM_AWAITING)
        buffer_start(own);
    else
        show_state(own);
}

static void on_inner(void *owner)
{
    struct download *own = owner;
    advance(own);
    if (own->upstream.state != UPSTREAM_AWAITING)
        own->notify(own->owner);
}

static void on_stall(struct timer *timer)
{
    struct download *own = CONTAINER_OF(timer, struct download, stall);
    break_off(own);
    on_inner(own);
}

static struct span peek(struct upstream_request *upstream)
{
    struct download *own = download_of(upstream);
    if (own->buffered_consumed < own->buffered.length)
        return span_after(buffer_span(&own->buffered), own->buffered_consumed);
    struct span data = peek_inner(own);
    show_state(own);
    return data;
}

static void consume(struct upstream_request *upstream, size_t length)
{
    struct download *own = download_of(upstream);
    if (own->buffered_consumed < own->buffered.length)
        own->buffered_consumed += length;
    else
        consume_inner(own, length);
    show_state(own);
}

static void close_upstream(struct upstream_request *upstream)
{
    struct download *own = download_of(upstream);
    timer_stop(&own->stall);
    upstream_close(own->inner);
    head_free(&own->head);
    checked_body_close(&own->body);
    buffer_free(&own->redirects);
    buffer_free(&own->buffered);
    buffer_free(&upstream->interim);
    free(own);
}

struct upstream_request *download_open(const struct download_params *params)
{
    static const struct source source = {.peek = peek, .consume = consume, .close = close_upstream};
    struct probe *probe = params->probe;
    const struct target *target = &registry_request(probe->params.request)->target;
    struct download *own = must_allocate(sizeof *own);
    struct upstream_request *upstream = &own->upstream;
    *own = (struct download){.upstream.source = &source,
                             .request = probe->params.request,
                             .credentials = probe->sent_credentials,
                             .asked_ns = probe->asked_ns,
                             .inner = probe->upstream,
                             .start = params->start,
                             .stall.fire = on_stall,
                             .notify = params->notify,
                             .owner = params->owner};
    probe->upstream = NULL;
    authorized_request_hand_over(own->inner, on_inner, own);
    upstream_mirror(upstream, own->inner);
    bool is_private =
        params->stored_head.length == 0 || parse_reply(&own->head, params->stored_head).reason;
    if (is_private) {
        upstream->storage = STORAGE_FORBIDDEN;
    } else {
        upstream->reply = own->head;
        if (upstream->storage == STORAGE_AS_USUAL)
            upstream->storage = STORAGE_WHOLE_ONLY;
        redirects_write_for_storing(&own->redirects, upstream->provenance.redirects, &target->path);
        upstream->provenance.redirects = buffer_span(&own->redirects);
    }
    if (upstream->reply.status == 200 && (!is_private || params->expected.algorithm)) {
        checked_body_begin(&own->body, params->expected, kind_of(target->registry)->usual_algorithm,
                           framing_has_length(upstream->framing) ? upstream->framing.length
                                                                 : LENGTH_UNKNOWN);
        own->body.keeps_copy =
            !is_private && target->path.rule->is_manifest && target->path.class == PATH_INDEX;
    }
    upstream->has_reply = params->start == START_AT_ONCE;
    upstream->state = upstream->has_reply ? UPSTREAM_READING : UPSTREAM_AWAITING;
    advance(own);
    return upstream;
}

bool download_has_wrong_digest(const struct upstream_request *upstream)
{
    return checked_body_is_wrong(&CONTAINER_OF(upstream, const struct download, upstream)->body);
}

const struct digest *download_digest(const struct upstream_request *upstream)
{
    return &CONTAINER_OF(upstream, const struct download, upstream)->body.found;
}
