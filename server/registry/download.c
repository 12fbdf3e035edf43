/* Wraps the upstream request that a probe ended with, to hash, buffer and resume its body. */
#include "server/registry/download.h"

#include "server/cache/scan.h"
#include "server/cache/stored.h"
#include "server/http/parse.h"
#include "server/http/range.h"
#include "server/http/validators.h"
#include "server/io/memory.h"
#include "server/io/report.h"
#include "server/registry/auth/registry_meta.h"
#include "server/registry/checked_body.h"
#include "server/registry/figures.h"
#include "server/registry/listing.h"
#include "server/registry/manifest_copy.h"
#include "server/registry/stored_head.h"
#include "server/registry/tag_history.h"
#include "server/registry/upstream_health.h"
#include "server/request/scratch.h"
#include "shm/base/clock.h"

enum {
    BUFFERED_MAX = 4 * 1024 * 1024,
    HEARD_GAP_MS = 500,
    REPORT_GAP_MS = 60 * 1000, /* a wrong digest that recurs within this time is not logged */
};

enum download_state {
    DOWNLOAD_HASHING_STORED, /* the reply ends a partial file, whose stored start is hashed first */
    DOWNLOAD_READING,
    DOWNLOAD_RESUMING, /* the upstream has broken off, and has been asked for the rest */
    DOWNLOAD_DONE,
    DOWNLOAD_FAILED,
};

struct download {
    struct upstream_request upstream; /* UPSTREAM_AWAITING while the start is being buffered */
    enum download_state state;
    struct request *request;
    size_t server;
    enum credential_source credentials;
    int64_t asked_ns;
    int64_t heard_ms; /* when the server was last recorded as sending */
    struct upstream_request *inner;
    struct head head; /* backs `upstream.reply`, unless the reply is only passed on */
    struct buffer redirects;
    struct checked_body body;
    struct scan stored_start; /* in DOWNLOAD_HASHING_STORED */
    uint64_t resumed_at;      /* the offset from which the latest request has asked */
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

static void fail_as_incomplete(struct download *download)
{
    download->state = DOWNLOAD_FAILED;
    fail_with(&download->upstream.failure, 502, ERROR_HTTP_RESPONSE_INCOMPLETE,
              "The upstream has broken off");
}

static bool is_advisory(const struct download *download)
{
    return kind_of(registry_request(download->request)->target.registry)->digests_are_advisory;
}

static void report_wrong_digest(const struct download *download)
{
    const struct target *target = &registry_request(download->request)->target;
    struct registry_figures *figures = figures_of(target->registry);
    if (record_read(RECORD_MISMATCH_REPORTED, download->request->hash).age_ms > REPORT_GAP_MS) {
        report("[registry %s] %.*s does not match its %s", target->registry->name,
               SPAN_ARGS(target_shown_path(target)),
               is_advisory(download) ? "published checksum; it is served, since clients only warn"
                                     : "digest, and is not stored");
        record_write(RECORD_MISMATCH_REPORTED, download->request->hash, NULL);
    }
    figures->mismatches++;
    if (target->path.class != PATH_DIGEST)
        figures->unconfirmed_ns = clock_ns();
}

static void fail_for_wrong_digest(struct download *download)
{
    const struct target *target = &registry_request(download->request)->target;
    download->state = DOWNLOAD_FAILED;
    if (download->upstream.storage != STORAGE_FORBIDDEN)
        download->upstream.storage = STORAGE_CORRUPT;
    fail_with(&download->upstream.failure, 502, ERROR_HTTP_RESPONSE_CONTENT_CODING,
              "The upstream's file does not have the digest that its %s gives",
              target->path.class == PATH_DIGEST ? "URL" : "index");
    record_write(RECORD_DIGEST_MISMATCH, download->request->hash, NULL);
}

/* Some registries give a tag's digest only to a HEAD. With the digest in the stored head, a HEAD
 * can confirm the copy, and is answered from it in an outage. */
static void state_manifest_digest(struct download *download)
{
    SCRATCH_BUFFER(text);
    const struct target *target = &registry_request(download->request)->target;
    struct registry_meta meta = registry_meta_read(buffer_span(&download->head.text));
    if (head_has_name(&download->head, span_from(kind_of(target->registry)->digest_field)))
        return;
    meta.digest = download->body.found;
    stored_head_write(
        text, &(struct stored_head_params){.reply = &download->head,
                                           .url = &download->request->url,
                                           .target = target,
                                           .meta = &meta,
                                           .varies_by_accept = download->head.present & HAS(VARY)});
    parse_reply(&download->head, buffer_span(text));
    download->upstream.reply = download->head;
    if (meta.public_names.length > 0)
        tag_history_add(download->request, &meta.digest, download->asked_ns);
}

/* Runs once, when the whole body has been hashed. */
static void end_body(struct download *download)
{
    const struct checked_body *body = &download->body;
    ASSERT(!body->hash);
    if (checked_body_is_wrong(body))
        report_wrong_digest(download);
    if (download_has_wrong_digest(&download->upstream)) {
        fail_for_wrong_digest(download);
        return;
    }
    if (download->upstream.storage == STORAGE_FORBIDDEN)
        return;
    uint64_t body_id = registry_meta_read(buffer_span(&download->head.text)).body_id;
    record_write(RECORD_COMPUTED_DIGEST, body_id, &body->found);
    if (is_advisory(download))
        listing_record_advisory_download(download->request, body_id, &body->found);
    if (body->keeps_copy && !download->upstream.has_reply)
        state_manifest_digest(download);
    if (body->keeps_copy)
        manifest_store_by_digest(
            &(struct fetched_manifest){.request = download->request,
                                       .head = &download->head,
                                       .body = buffer_span(&body->copy),
                                       .digest = &body->found,
                                       .provenance = &download->upstream.provenance,
                                       .asked_ns = download->asked_ns});
}

static void on_inner(void *owner);

/* Asks for the rest of the body, if the last request made progress and a digest or a strong
 * validator can show that the rest is of the same file. Returns false otherwise. */
static bool resume(struct download *download)
{
    const struct checked_body *body = &download->body;
    /* A replica is ordered again instead, since it must not cross the uplink. */
    if (download->request->makes_replica)
        return false;
    if (!body->hash || download->upstream.storage == STORAGE_FORBIDDEN ||
        body->length == LENGTH_UNKNOWN || body->consumed <= download->resumed_at)
        return false;
    bool is_named_by_digest = registry_request(download->request)->target.path.class == PATH_DIGEST;
    struct span validator =
        is_named_by_digest ? SPAN("") : validators_strong(&download->head, time(NULL));
    if ((!body->expected.algorithm || is_advisory(download)) && validator.length == 0)
        return false;
    struct buffer fields = {0};
    write_range(&fields, (struct range){body->consumed, body->length}, body->length);
    if (validator.length > 0)
        write_field(&fields, SPAN("If-Range"), validator);
    download->resumed_at = body->consumed;
    download->state = DOWNLOAD_RESUMING;
    upstream_close(download->inner);
    download->inner =
        authorized_request_open(&(struct authorized_params){.request = download->request,
                                                            .server = download->server,
                                                            .credentials = download->credentials,
                                                            .method = AUTHORIZED_GET,
                                                            .fields = buffer_span(&fields),
                                                            .notify = on_inner,
                                                            .owner = download});
    buffer_free(&fields);
    return true;
}

static bool is_resumed_range(const struct download *download)
{
    struct range range;
    uint64_t total;
    return download->inner->has_reply && download->inner->reply.status == 206 &&
           range_of_reply(&download->inner->reply, &range, &total) &&
           range.start == download->body.consumed && range.end == total &&
           total == download->body.length &&
           framing_fits(download->inner->framing, total - range.start);
}

static void hash_stored_start(struct download *download)
{
    enum tier_result result = TIER_READY;
    for (struct span data; download->body.consumed < download->resumed_at &&
                           (result = scan_next(&download->stored_start, download->resumed_at,
                                               &data)) == TIER_READY;) {
        checked_body_hash(&download->body, data, false);
        download->body.consumed += data.length;
    }
    if (result == TIER_WAIT)
        return;
    scan_close(&download->stored_start);
    download->state = DOWNLOAD_READING;
    if (result != TIER_READY)
        fail_as_incomplete(download);
}

/* Brings `state` up to date with the inner request. */
static void follow_inner(struct download *download)
{
    if (download->state == DOWNLOAD_HASHING_STORED || download->state > DOWNLOAD_RESUMING ||
        download->inner->state == UPSTREAM_AWAITING)
        return;
    if (download->state == DOWNLOAD_RESUMING && !is_resumed_range(download)) {
        fail_as_incomplete(download);
        return;
    }
    download->state = DOWNLOAD_READING;
    if (download->inner->state == UPSTREAM_FAILED) {
        if (!resume(download))
            fail_as_incomplete(download);
    } else if (download->inner->state == UPSTREAM_DONE) {
        const struct checked_body *body = &download->body;
        download->state = DOWNLOAD_DONE;
        if (body->hash && body->length != LENGTH_UNKNOWN && body->hashed != body->length)
            fail_as_incomplete(download);
        else if (checked_body_hash(&download->body, SPAN(""), true))
            end_body(download);
    }
}

/* The last bytes of a body are released only once the body has turned out to have its digest. */
static struct span peek_inner(struct download *download)
{
    if (download->state != DOWNLOAD_READING)
        return SPAN("");
    struct span data = upstream_peek(download->inner);
    if (checked_body_hash(&download->body, data, false))
        end_body(download);
    if (data.length == 0)
        follow_inner(download);
    return download->state == DOWNLOAD_READING ? data : SPAN("");
}

static void consume_inner(struct download *download, size_t length)
{
    download->body.consumed += length;
    upstream_consume(download->inner, length);
    follow_inner(download);
}

static void update_upstream_state(struct download *download)
{
    bool has_buffered = download->buffered_consumed < download->buffered.length;
    download->upstream.state = download->state == DOWNLOAD_FAILED ? UPSTREAM_FAILED
                               : download->state == DOWNLOAD_DONE && !has_buffered
                                   ? UPSTREAM_DONE
                                   : UPSTREAM_READING;
}

/* Reads the start of the body ahead, and gives the owner the head once there is enough. */
static void buffer_start(struct download *download)
{
    ASSERT(download->start != START_AT_ONCE && !download->upstream.has_reply);
    for (struct span data;
         download->buffered.length < BUFFERED_MAX && (data = peek_inner(download)).length > 0;
         consume_inner(download, data.length))
        buffer_add(&download->buffered, data);
    if (download->state <= DOWNLOAD_RESUMING && download->buffered.length < BUFFERED_MAX) {
        if (download->start == START_BUFFERED_BRIEFLY)
            timer_start(&download->stall, UPSTREAM_TIMEOUT_MS);
        return;
    }
    timer_stop(&download->stall);
    download->upstream.has_reply = download->state != DOWNLOAD_FAILED;
    update_upstream_state(download);
}

static void advance(struct download *download)
{
    if (download->state == DOWNLOAD_HASHING_STORED)
        hash_stored_start(download);
    follow_inner(download);
    if (download->upstream.state == UPSTREAM_AWAITING)
        buffer_start(download);
    else
        update_upstream_state(download);
}

static void on_inner(void *owner)
{
    struct download *download = owner;
    const struct upstream_request *inner = download->inner;
    /* A server that takes one request at a time answers no health check during a download. */
    if (loop_now_ms() > download->heard_ms + HEARD_GAP_MS && inner->state == UPSTREAM_READING &&
        inner->next_hop.kind != NEXT_PEER && inner->provenance.redirects.length == 0) {
        health_record_reply(download->request, download->server);
        download->heard_ms = loop_now_ms();
    }
    advance(download);
    if (download->upstream.state != UPSTREAM_AWAITING)
        download->notify(download->owner);
}

static void on_stall(struct timer *timer)
{
    struct download *download = CONTAINER_OF(timer, struct download, stall);
    fail_as_incomplete(download);
    advance(download);
    download->notify(download->owner);
}

static struct span peek(struct upstream_request *upstream)
{
    struct download *download = download_of(upstream);
    if (download->buffered_consumed < download->buffered.length)
        return span_after(buffer_span(&download->buffered), download->buffered_consumed);
    struct span data = peek_inner(download);
    update_upstream_state(download);
    return data;
}

static void consume(struct upstream_request *upstream, size_t length)
{
    struct download *download = download_of(upstream);
    if (download->buffered_consumed < download->buffered.length)
        download->buffered_consumed += length;
    else
        consume_inner(download, length);
    ASSERT(download->buffered_consumed <= download->buffered.length);
    update_upstream_state(download);
}

static void close_upstream(struct upstream_request *upstream)
{
    struct download *download = download_of(upstream);
    timer_stop(&download->stall);
    upstream_close(download->inner);
    scan_close(&download->stored_start);
    head_free(&download->head);
    checked_body_close(&download->body);
    buffer_free(&download->redirects);
    buffer_free(&download->buffered);
    buffer_free(&upstream->interim);
    free(download);
}

/* Gives the owner the head that the reply is stored under, and says how it is to be stored. */
static void prepare_storing(struct download *download, const struct partial_file *partial,
                            struct digest expected)
{
    const struct target *target = &registry_request(download->request)->target;
    struct upstream_request *upstream = &download->upstream;
    upstream->reply = download->head;
    /* Each node needs its own manifests and lists, to judge its tags and sets in an outage. */
    bool is_needed_here = target->path.rule->is_manifest ||
                          (kind_of(target->registry)->set && target->path.class == PATH_DIGEST);
    if (upstream->storage == STORAGE_AS_USUAL || is_needed_here)
        upstream->storage =
            target->path.class == PATH_INDEX ? STORAGE_WHOLE_ONLY : STORAGE_AS_USUAL;
    /* The core joins only bytes from one URL. With a digest, any server that a redirect leads to
     * will do. */
    bool is_same_anywhere = partial && expected.algorithm && !is_advisory(download);
    redirects_write_for_storing(&download->redirects,
                                is_same_anywhere ? stored_provenance(partial->entry).redirects
                                                 : upstream->provenance.redirects,
                                &target->path);
    upstream->provenance.redirects = buffer_span(&download->redirects);
}

/* A gap that leaves the file unfinished is not hashed. The fetch that finishes the file does that.
 */
static void begin_gap(struct download *download, const struct partial_file *partial,
                      struct digest expected)
{
    const struct target *target = &registry_request(download->request)->target;
    struct range range;
    uint64_t total;
    if (!range_of_reply(&download->inner->reply, &range, &total) || range.end < total)
        return;
    checked_body_begin(&download->body, expected, kind_of(target->registry)->usual_algorithm,
                       total);
    scan_open(&download->stored_start, partial->entry, on_inner, download);
    download->resumed_at = range.start;
    download->state = DOWNLOAD_HASHING_STORED;
}

struct upstream_request *download_open(const struct download_params *params)
{
    static const struct source operations = {
        .peek = peek, .consume = consume, .close = close_upstream};
    struct probe *probe = params->probe;
    const struct target *target = &registry_request(probe->params.request)->target;
    ASSERT(probe->upstream && probe->answer != ANSWER_NOT_ASKED);
    const struct partial_file *partial = probe_brings_gap(probe) ? probe->params.partial : NULL;
    struct download *download = must_allocate(sizeof *download);
    struct upstream_request *upstream = &download->upstream;
    *download = (struct download){.upstream.source = &operations,
                                  .state = DOWNLOAD_READING,
                                  .request = probe->params.request,
                                  .server = probe->server,
                                  .credentials = probe->sent_credentials,
                                  .heard_ms = loop_now_ms(),
                                  .asked_ns = probe->asked_ns,
                                  .inner = probe->upstream,
                                  .start = params->start,
                                  .stall.fire = on_stall,
                                  .notify = params->notify,
                                  .owner = params->owner};
    probe->upstream = NULL;
    authorized_request_hand_over(download->inner, on_inner, download);
    upstream_copy_state(upstream, download->inner);
    bool is_unstored =
        params->stored_head.length == 0 || parse_reply(&download->head, params->stored_head).reason;
    if (is_unstored)
        upstream->storage = STORAGE_FORBIDDEN;
    else
        prepare_storing(download, partial, params->expected);
    if (partial && !is_unstored)
        begin_gap(download, partial, params->expected);
    if (upstream->reply.status == 200 && (!is_unstored || params->expected.algorithm)) {
        checked_body_begin(
            &download->body, params->expected, kind_of(target->registry)->usual_algorithm,
            framing_has_length(upstream->framing) ? upstream->framing.length : LENGTH_UNKNOWN);
        download->body.keeps_copy = !is_unstored && path_is_tag(&target->path);
    }
    upstream->has_reply = params->start == START_AT_ONCE;
    upstream->state = upstream->has_reply ? UPSTREAM_READING : UPSTREAM_AWAITING;
    advance(download);
    return upstream;
}

bool download_has_wrong_digest(const struct upstream_request *upstream)
{
    const struct download *download = CONTAINER_OF(upstream, const struct download, upstream);
    return checked_body_is_wrong(&download->body) && !is_advisory(download);
}

const struct digest *download_digest(const struct upstream_request *upstream)
{
    return &CONTAINER_OF(upstream, const struct download, upstream)->body.found;
}
