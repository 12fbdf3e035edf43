/*
 * The source that asks another server. It takes the events of a connection, and acts on the reply's
 * head: passes it to the owner, follows its redirect, or has the request sent again.
 */
#include "server/origin/origin_request.h"

#include "server/io/memory.h"
#include "server/origin/attempt.h"
#include "server/origin/connect.h"
#include "server/request/context.h"
#include "shm/text/units.h"

static struct free_list free_list;

static const struct source source;

static struct origin_request *origin_request_of(struct upstream_request *upstream)
{
    ASSERT(upstream->source == &source);
    return CONTAINER_OF(upstream, struct origin_request, upstream);
}

static bool is_redirect_to_follow(const struct origin_request *origin)
{
    const struct head *reply = &origin->upstream.reply;
    const struct request *request = origin->params.request;
    const struct detour *detour = origin->params.detour;
    return origin->upstream.has_reply && request->rule->follow_redirects && !origin->params.peer &&
           request->method <= METHOD_HEAD && framing_is_empty(request->framing) &&
           reply->present & HAS(LOCATION) && status_is_followed(reply->status) &&
           (!detour || !detour->may_follow ||
            detour->may_follow(request, head_value(reply, FIELD_LOCATION)));
}

/* Sends the request to `location`. Returns false, with the failure set, if that is not allowed. */
static bool go_to(struct origin_request *origin, struct span location)
{
    if (!route_redirect(&origin->route, location, &origin->upstream.failure))
        return false;
    redirects_record_target(&origin->redirects, &origin->route);
    origin->upstream.provenance.redirects = buffer_span(&origin->redirects.urls);
    origin->upstream.state = UPSTREAM_AWAITING;
    attempt_begin(origin);
    return true;
}

/* Sends the request on to the Location of the reply, or fails it if the redirect is not allowed. */
static void follow_redirect(struct origin_request *origin)
{
    ASSERT(origin->upstream.has_reply);
    struct upstream_request *upstream = &origin->upstream;
    redirects_record_reply(&origin->redirects, &origin->route, &upstream->reply);
    /* The connection goes back to the pool if the whole body has come, and is closed if not. */
    upstream_discard(upstream);
    attempt_update(origin);
    attempt_end(origin, false);
    upstream->has_reply = origin->link.receiver.has_received = false;
    upstream->was_redirected = true;
    if (!go_to(origin, head_value(&upstream->reply, FIELD_LOCATION)))
        upstream->state = UPSTREAM_FAILED;
}

/* On a reused HTTP/1 connection, a 408 or a malformed head may have been sent before the server saw
 * our request. Returns true if the request should be sent again for that reason. */
static bool is_leftover(const struct origin_request *origin)
{
    const struct upstream_request *upstream = &origin->upstream;
    return origin->reused && !origin->link.stream && origin->is_idempotent &&
           origin->body.is_copied && origin->link.receiver.interim_count == 0 &&
           (upstream->has_reply ? upstream->reply.status == 408
                                : origin->link.receiver.has_bad_head);
}

/* Counts a reply, even one that will be dropped or followed, and shows it to the owner's filter. */
static void report_reply(struct origin_request *origin)
{
    const struct upstream_request *upstream = &origin->upstream;
    if (upstream->state != UPSTREAM_SWITCHED)
        origin_request_count(
            origin,
            upstream->reply.status == 304 ? COUNT_origin_confirmations : COUNT_origin_transfers, 1);
    origin_request_count(origin, COUNT_origin_bytes, upstream->reply.text.length);
    origin->is_in_body = upstream->state == UPSTREAM_READING;
    struct upstream_filter *filter = origin->params.filter;
    if (filter && filter->read_reply)
        filter->read_reply(filter, &origin->upstream, origin->route.redirects);
}

/* Reads what has come of the reply's head, and acts on a complete head or a lost connection. */
static void read_head(struct origin_request *origin)
{
    ASSERT(origin->upstream.state == UPSTREAM_AWAITING && origin_request_is_ready(origin));
    struct upstream_request *upstream = &origin->upstream;
    link_read_head(&origin->link, upstream, &origin->params);
    if (upstream->has_reply)
        report_reply(origin);
    if (is_leftover(origin)) {
        upstream->state = UPSTREAM_AWAITING;
        upstream->has_reply = origin->link.receiver.has_received =
            origin->link.receiver.has_bad_head = false;
        attempt_lost(origin, LOSS_UNEXPLAINED);
    } else if (is_redirect_to_follow(origin)) {
        follow_redirect(origin);
    } else if (upstream->has_reply && upstream->reply.status == 407 && origin->route.hop.is_proxy) {
        hop_describe(&origin->route.hop, 502, ERROR_PROXY_CONFIGURATION_ERROR,
                     "refuses our credentials", "", &upstream->failure);
        upstream->has_reply = false;
        upstream->state = UPSTREAM_FAILED;
    } else if (upstream->state == UPSTREAM_AWAITING && link_loss(&origin->link)) {
        attempt_lost(origin, link_loss(&origin->link));
    } else if (upstream->has_reply && origin->route.redirects > 0) {
        redirects_finish(&origin->redirects, &origin->route, &upstream->reply);
    }
}

/* Handles any event on the socket or the HTTP/2 stream. The owner reads the body itself. */
static void on_link_change(void *owner)
{
    struct origin_request *origin = owner;
    /* Waiting requests can share the connection once the server has said how many streams it
     * takes. */
    if (origin->link.stream && origin->link.stream->session->has_settings)
        shared_dial_end(&origin->shared_dial);
    if (origin->preparation != PREPARED)
        attempt_prepare(origin);
    else if (origin->upstream.state == UPSTREAM_AWAITING)
        read_head(origin);
    attempt_notify_owner(origin);
}

static void on_link_task(struct task *task)
{
    on_link_change(CONTAINER_OF(task, struct origin_request, link.task));
}

/* A server that sends nothing is not at fault while it is taking our upload, waiting for more of
 * that from our client, or waiting for our client to read. */
static bool silence_is_expected(struct origin_request *origin)
{
    struct link *link = &origin->link;
    if (link_backlog(link) > 0)
        return link_take_progress(link);
    return (!origin->body.ended && origin_request_is_ready(origin)) ||
           (origin->upstream.has_reply && link_has_input(link));
}

/* Fails a request whose server has been silent for too long. origin_request_open() also uses the
 * timer, with no connection, to fail a request that may not go forward at all. */
static void on_reply_timer(struct timer *timer)
{
    struct origin_request *origin = CONTAINER_OF(timer, struct origin_request, reply_timer);
    if (!origin->link.socket) {
        origin->upstream.state = UPSTREAM_FAILED;
        origin->upstream.next_hop.kind = NEXT_NOBODY;

        attempt_notify_owner(origin);
        return;
    }
    if (silence_is_expected(origin)) {
        attempt_update(origin);
        return;
    }
    uint64_t waited_ms = (uint64_t)(attempt_timeout_ms(origin) + origin->params.request->waited_ms);
    hop_describe(&origin->route.hop, 504, ERROR_HTTP_RESPONSE_TIMEOUT, "sent nothing for ",
                 format_duration(waited_ms).text, &origin->upstream.failure);
    route_mark_hop_down(&origin->route);
    /* The whole connection may be dead, so give it no more requests. */
    if (origin->link.stream)
        origin->link.stream->session->is_retired = true;
    origin->upstream.state = UPSTREAM_FAILED;
    attempt_notify_owner(origin);
}

static bool has_room(const struct upstream_request *upstream)
{
    const struct origin_request *origin =
        CONTAINER_OF(upstream, const struct origin_request, upstream);
    return origin_request_is_ready(origin) ? link_backlog(&origin->link) < STREAM_BACKLOG_MAX
                                           : upstream->state != UPSTREAM_AWAITING;
}

static void send_data(struct upstream_request *upstream, struct span data)
{
    struct origin_request *origin = origin_request_of(upstream);
    attempt_copy_body(origin, data);
    if (origin_request_is_ready(origin))
        link_send(&origin->link, data);
}

static void send_end(struct upstream_request *upstream, struct span trailers)
{
    struct origin_request *origin = origin_request_of(upstream);
    origin->body.ended = true;
    attempt_copy_body(origin, trailers);
    origin->body.trailers_length = origin->body.is_copied ? trailers.length : 0;
    if (origin_request_is_ready(origin))
        link_send_end(&origin->link, trailers);
}

static struct span peek(struct upstream_request *upstream)
{
    struct origin_request *origin = origin_request_of(upstream);
    ASSERT(upstream->state == UPSTREAM_READING && origin->link.socket);
    struct span data = link_peek(&origin->link, upstream);
    /* The owner may pass bytes on before it consumes them, so they are counted now. */
    attempt_count_body(origin, data.length);
    if (upstream->state != UPSTREAM_READING)
        attempt_update(origin);
    return data;
}

static void consume(struct upstream_request *upstream, size_t length)
{
    struct origin_request *origin = origin_request_of(upstream);
    ASSERT(upstream->has_reply && origin->link.socket);
    attempt_count_body(origin, length);
    origin->counted_unconsumed -= length;
    link_consume(&origin->link, upstream, length);
    attempt_update(origin);
}

static struct stream *take_stream(struct upstream_request *upstream)
{
    struct origin_request *origin = origin_request_of(upstream);
    /* CONNECT and Upgrade never go over a shared connection; see choose_http2(). */
    ASSERT(origin->link.socket && !origin->link.stream);
    struct stream *stream = origin->link.socket;
    origin->link.socket = NULL;
    timer_stop(&origin->reply_timer);
    return stream;
}

static void close_upstream(struct upstream_request *upstream)
{
    struct origin_request *origin = origin_request_of(upstream);
    /* If only the end of the framing is unread, peeking returns the connection to the pool. */
    upstream_peek(upstream);
    if (origin->dial)
        dial_cancel(origin->dial);
    attempt_end(origin, false);
    request_release(origin->params.request);
    route_close(&origin->route);
    redirects_close(&origin->redirects);
    buffer_free(&origin->fields);
    attempt_drop_body_copy(origin);
    buffer_free(&upstream->interim);
    decoder_free(&origin->link.receiver.decoder);
    head_recycle(&upstream->reply);
    if (free_list_keep(&free_list, origin))
        return;
    head_free(&upstream->reply);
    free(origin);
}

static const struct source source = {
    .has_room = has_room,
    .send = send_data,
    .send_end = send_end,
    .peek = peek,
    .consume = consume,
    .take_stream = take_stream,
    .close = close_upstream,
};

/* Returns false, with the failure set, if the request may not go forward. */
static bool begin(struct origin_request *origin)
{
    const struct request *request = origin->params.request;
    const struct detour *detour = origin->params.detour;
    bool is_offline =
        live_settings()->offline && request->client.listener->service != SERVICE_RELAY;
    if (is_offline || (request->directives.only_if_cached && request->method <= METHOD_HEAD))
        return fail_with(&origin->upstream.failure, 504, ERROR_PROXY_INTERNAL_RESPONSE,
                         "%s, and nothing usable is stored",
                         live_settings()->offline ? "The proxy is offline"
                                                  : "The request said only-if-cached");
    if (!detour || detour->location.length == 0)
        return attempt_next_hop(origin);
    route_next(&origin->route); /* a location is resolved against the present hop */
    redirects_begin(&origin->redirects);
    return go_to(origin, detour->location);
}

struct upstream_request *origin_request_open(const struct upstream_params *params)
{
    ASSERT(params->notify);
    const struct request *request = params->request;
    struct origin_request *origin = free_list_take(&free_list, sizeof *origin);
    /* A recycled request keeps the memory of its reply's head. */
    *origin = (struct origin_request){
        .upstream = {.source = &source, .reply = origin->upstream.reply},
        .params = *params,
        .is_idempotent = request_is_idempotent(request),
        .body = {.ended = framing_is_empty(request->framing), .is_copied = true},
        .on_link_change = on_link_change,
        .link.task.run = on_link_task,
        .reply_timer.fire = on_reply_timer,
    };
    request_retain(params->request);
    buffer_add(&origin->fields, params->fields);
    origin->params.fields = buffer_span(&origin->fields);
    origin->params.detour = params->peer ? NULL : params->detour;
    route_open(&origin->route, &origin->params);
    /* What a filter adds may be meant for one connection alone, which HTTP/2 has no way to say. */
    origin->route.needs_http1 = params->filter != NULL;
    if (!begin(origin))
        timer_start(&origin->reply_timer, 0);
    return &origin->upstream;
}

void origin_request_abandon(struct upstream_request *upstream)
{
    upstream->state = UPSTREAM_FAILED;
    attempt_end(origin_request_of(upstream), false);
}
