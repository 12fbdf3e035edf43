#include "server/origin/upstream.h"

#include "server/io/memory.h"
#include "server/origin/attempt.h"
#include "server/origin/connect.h"
#include "server/request/context.h"
#include "shm/text/units.h"

enum {
    PATIENCE_LEAST_MS = 500
};

static struct free_list free_list;

static struct upstream *upstream_of(struct call *call)
{
    return CONTAINER_OF(call, struct upstream, call);
}

static bool leaves_connection_fit(const struct upstream *upstream)
{
    return upstream->call.state == CALL_DONE && upstream->sending.ended &&
           upstream->order.request->method != METHOD_CONNECT &&
           (!upstream->route.hop.via || upstream->route.hop.is_tunnelled);
}

static int64_t patience_ms(const struct upstream *upstream)
{
    struct span type = head_value(&upstream->call.reply, FIELD_CONTENT_TYPE);
    bool events = upstream->call.has_reply && span_skip(&type, SPAN("text/event-stream"));
    events |= upstream->link.stream && head_is_grpc(&upstream->order.request->head);
    int64_t patience =
        events ? proxy.config->server.tunnel_timeout : proxy.config->server.origin_timeout;
    int64_t spent = upstream->link.receiver.heard ? 0 : upstream->order.request->waited_ms;
    int64_t least = patience < PATIENCE_LEAST_MS ? patience : PATIENCE_LEAST_MS;
    return patience - spent > least ? patience - spent : least;
}

/* A server may accept an upload before it has read it all (RFC 9112 section 9.5). */
static bool is_still_sending(const struct upstream *upstream)
{
    const struct link *link = &upstream->link;
    const struct call *call = &upstream->call;
    return link->socket && call->state == CALL_DONE && call->reply.status < 300 &&
           (!upstream->sending.ended || link_is_sending(link)) && link_takes_more(link);
}

/* Lets go of the connection as soon as the call has no more use for it. */
void upstream_settle(struct upstream *upstream)
{
    enum call_state state = upstream->call.state;
    upstream->call.still_sending = is_still_sending(upstream);
    if (!upstream->link.socket)
        return;
    if ((state != CALL_DONE && state != CALL_FAILED) || upstream->call.still_sending) {
        timer_start(&upstream->silence, patience_ms(upstream));
        return;
    }
    attempt_end(upstream, leaves_connection_fit(upstream));
}

void upstream_notify_owner(struct upstream *upstream)
{
    upstream_settle(upstream);
    upstream->order.notify(upstream->order.owner);
}

static bool is_redirect_to_follow(const struct upstream *upstream)
{
    const struct head *reply = &upstream->call.reply;
    const struct request *request = upstream->order.request;
    return upstream->call.has_reply && request->rule->follow_redirects && !upstream->order.peer &&
           request->method <= METHOD_HEAD && framing_is_empty(request->framing) &&
           reply->present & HAS(LOCATION) && status_is_followed(reply->status);
}

static void follow_redirect(struct upstream *upstream)
{
    struct call *call = &upstream->call;
    redirects_note_reply(&upstream->redirects, &upstream->route, &call->reply);
    call_discard(call);
    upstream_settle(upstream);
    attempt_end(upstream, false);
    call->has_reply = upstream->link.receiver.heard = false;
    call->was_redirected = true;
    bool admitted =
        route_redirect(&upstream->route, head_value(&call->reply, FIELD_LOCATION), &call->failure);
    call->state = admitted ? CALL_AWAITING : CALL_FAILED;
    if (!admitted)
        return;
    redirects_note_target(&upstream->redirects, &upstream->route);
    call->provenance.redirects = buffer_span(&upstream->redirects.urls);
    attempt_begin(upstream);
}

/* On a used connection, a 408 or something that is no reply may be left from before our request. */
static bool is_leftover(const struct upstream *upstream)
{
    const struct call *call = &upstream->call;
    return upstream->reused && !upstream->link.stream && upstream->sending.is_idempotent &&
           upstream->sending.is_kept && upstream->link.receiver.interim_count == 0 &&
           (call->has_reply ? call->reply.status == 408 : upstream->link.receiver.garbled);
}

static void note_reply(struct upstream *upstream)
{
    const struct call *call = &upstream->call;
    if (call->state != CALL_SWITCHED)
        upstream_count(
            upstream,
            call->reply.status == 304 ? COUNT_origin_confirmations : COUNT_origin_transfers, 1);
    upstream_count(upstream, COUNT_origin_bytes, call->reply.text.length);
    struct filter *filter = upstream->order.filter;
    if (filter && filter->read_reply)
        filter->read_reply(filter, &upstream->call, upstream->route.redirects);
}

static void read_head(struct upstream *upstream)
{
    struct call *call = &upstream->call;
    link_read_head(&upstream->link, call, &upstream->order);
    if (call->has_reply)
        note_reply(upstream);
    if (is_leftover(upstream)) {
        call->state = CALL_AWAITING;
        call->has_reply = upstream->link.receiver.heard = upstream->link.receiver.garbled = false;
        attempt_lost(upstream, LOSS_UNEXPLAINED);
    } else if (is_redirect_to_follow(upstream)) {
        follow_redirect(upstream);
    } else if (call->has_reply && call->reply.status == 407 && upstream->route.hop.is_proxy) {
        hop_describe(&upstream->route.hop, 502, "proxy_configuration_error",
                     "refuses our credentials", "", &call->failure);
        call->has_reply = false;
        call->state = CALL_FAILED;
    } else if (call->state == CALL_AWAITING && link_loss(&upstream->link)) {
        attempt_lost(upstream, link_loss(&upstream->link));
    } else if (call->has_reply && upstream->route.redirects > 0) {
        redirects_finish(&upstream->redirects, &upstream->route, &call->reply);
    }
}

void upstream_on_change(void *owner)
{
    struct upstream *upstream = owner;
    /* Others can use the connection once its server has said how many streams it takes. */
    if (upstream->link.stream && upstream->link.stream->session->has_settings)
        approach_end(&upstream->approach);
    if (upstream->preparation != PREPARED)
        attempt_prepare(upstream);
    else if (upstream->call.state == CALL_AWAITING)
        read_head(upstream);
    upstream_notify_owner(upstream);
}

static void on_link_task(struct task *task)
{
    upstream_on_change(CONTAINER_OF(task, struct upstream, link.task));
}

/* Silence is no fault of the server's while it waits for our client to send, or to read. */
static bool is_excused(struct upstream *upstream)
{
    struct link *link = &upstream->link;
    if (link_backlog(link) > 0)
        return link_take_progress(link);
    return (!upstream->sending.ended && upstream_is_ready(upstream)) ||
           (upstream->call.has_reply && link_has_input(link));
}

static bool may_ask(const struct request *request)
{
    return (!live_settings()->offline || request->caller.listener->service == SERVICE_RELAY) &&
           !(request->asked.only_if_cached && request->method <= METHOD_HEAD);
}

static void on_silence(struct timer *timer)
{
    struct upstream *upstream = CONTAINER_OF(timer, struct upstream, silence);
    if (!upstream->link.socket) {
        upstream->call.state = CALL_FAILED;
        upstream->call.next_hop.kind = NEXT_NOBODY;
        fail_with(&upstream->call.failure, 504, "proxy_internal_response",
                  "%s, and nothing usable is stored",
                  live_settings()->offline ? "The proxy is offline"
                                           : "The request said only-if-cached");
        upstream_notify_owner(upstream);
        return;
    }
    if (is_excused(upstream)) {
        upstream_settle(upstream);
        return;
    }
    uint64_t waited_ms = (uint64_t)(patience_ms(upstream) + upstream->order.request->waited_ms);
    hop_describe(&upstream->route.hop, 504, "http_response_timeout", "sent nothing for ",
                 format_duration(waited_ms).text, &upstream->call.failure);
    route_note_failure(&upstream->route);
    /* The whole connection may be dead. */
    if (upstream->link.stream)
        upstream->link.stream->session->is_retired = true;
    upstream->call.state = CALL_FAILED;
    upstream_notify_owner(upstream);
}

static bool has_room(const struct call *call)
{
    const struct upstream *upstream = CONTAINER_OF(call, const struct upstream, call);
    return upstream_is_ready(upstream) ? link_backlog(&upstream->link) < STREAM_BACKLOG_MAX
                                       : call->state != CALL_AWAITING;
}

static void send_data(struct call *call, struct span data)
{
    struct upstream *upstream = upstream_of(call);
    attempt_keep_body(upstream, data);
    if (upstream_is_ready(upstream))
        link_send(&upstream->link, data);
}

static void send_end(struct call *call, struct span trailers)
{
    struct upstream *upstream = upstream_of(call);
    upstream->sending.ended = true;
    attempt_keep_body(upstream, trailers);
    upstream->sending.trailers_length = upstream->sending.is_kept ? trailers.length : 0;
    if (upstream_is_ready(upstream))
        link_send_end(&upstream->link, trailers);
}

static struct span peek(struct call *call)
{
    struct upstream *upstream = upstream_of(call);
    struct span data = link_peek(&upstream->link, call);
    if (call->state != CALL_READING)
        upstream_settle(upstream);
    return data;
}

static void consume(struct call *call, size_t length)
{
    struct upstream *upstream = upstream_of(call);
    link_consume(&upstream->link, call, length);
    upstream_count(upstream, COUNT_origin_bytes, length);
    upstream_settle(upstream);
}

static struct stream *take_stream(struct call *call)
{
    struct upstream *upstream = upstream_of(call);
    struct stream *stream = upstream->link.socket;
    upstream->link.socket = NULL;
    timer_stop(&upstream->silence);
    return stream;
}

static void close_call(struct call *call)
{
    struct upstream *upstream = upstream_of(call);
    call_peek(call); /* the end of the framing may be all that is left */
    if (upstream->dial)
        dial_cancel(upstream->dial);
    attempt_end(upstream, false);
    request_release(upstream->order.request);
    route_close(&upstream->route);
    redirects_close(&upstream->redirects);
    buffer_free(&upstream->fields);
    attempt_forget_body(upstream);
    buffer_free(&call->interim);
    decoder_free(&upstream->link.receiver.decoder);
    head_recycle(&call->reply);
    if (free_list_keep(&free_list, upstream))
        return;
    head_free(&call->reply);
    free(upstream);
}

static const struct source source = {has_room, send_data,   send_end,  peek,
                                     consume,  take_stream, close_call};

struct call *upstream_open(const struct order *order)
{
    struct upstream *upstream = free_list_take(&free_list, sizeof *upstream);
    *upstream = (struct upstream){
        .call = {.source = &source, .reply = upstream->call.reply},
        .order = *order,
        .sending.ended = framing_is_empty(order->request->framing),
        .sending.is_idempotent = request_is_idempotent(order->request),
        .sending.is_kept = true,
        .link.task.run = on_link_task,
        .silence.fire = on_silence,
    };
    request_retain(order->request);
    buffer_add(&upstream->fields, order->fields);
    upstream->order.fields = buffer_span(&upstream->fields);
    route_open(&upstream->route, order->request, order->peer);
    /* What it adds is for this connection alone, which HTTP/2 has no way to say. */
    upstream->route.needs_http1 = order->filter != NULL;
    if (may_ask(order->request))
        attempt_next_hop(upstream);
    else
        timer_start(&upstream->silence, 0);
    return &upstream->call;
}

void upstream_abandon(struct call *call)
{
    call->state = CALL_FAILED;
    attempt_end(upstream_of(call), false);
}
