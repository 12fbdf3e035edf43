#include "server/origin/upstream.h"

#include "server/io/memory.h"
#include "server/origin/connect.h"
#include "server/origin/forward.h"
#include "server/origin/http2_pool.h"
#include "server/origin/link.h"
#include "server/origin/pool.h"
#include "server/origin/redirects.h"
#include "server/request/context.h"
#include "shm/text/units.h"

enum {
    REPLAY_MAX = 64 * 1024,
    /* A request that cannot be repeated takes no connection that its server may be about to close.
     */
    SURELY_OPEN_MS = 900,
    /* For the connection that another request is making to the same server. */
    APPROACH_WAIT_MS = 1000,
    REFUSALS_MAX = 4,
    PATIENCE_LEAST_MS = 500,
};

/* How much of the request's body has gone, and whether it could go again. */
struct sending {
    bool ended;
    bool is_idempotent;
    bool is_kept; /* in `copy`, whose last `trailers_length` bytes are the trailers */
    struct buffer copy;
    size_t trailers_length;
};

/* What a new connection needs before the request can be sent. */
enum preparation {
    PREPARED,
    AWAITING_TUNNEL,
    AWAITING_HANDSHAKE,
};

struct upstream {
    struct call call;
    struct order order; /* whose fields are in `fields` */
    struct buffer fields;
    struct route route;
    struct redirects redirects;
    struct dial *dial;
    struct approach approach;
    struct timer approach_timer;
    int64_t approach_until_ms;
    struct link link;
    enum preparation preparation;
    bool reused;
    unsigned refusals;
    struct sending sending;
    struct timer silence;
};

static struct free_list free_list;

static struct upstream *upstream_of(struct call *call)
{
    return CONTAINER_OF(call, struct upstream, call);
}

static bool is_ready_to_send(const struct upstream *upstream)
{
    return upstream->link.socket && upstream->preparation == PREPARED;
}

static void drop_link(struct upstream *upstream, bool may_be_reused)
{
    link_close(&upstream->link, may_be_reused ? &upstream->route.hop : NULL, &upstream->call);
    upstream->preparation = PREPARED;
    approach_end(&upstream->approach);
    timer_stop(&upstream->approach_timer);
    timer_stop(&upstream->silence);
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

static bool is_still_sending(const struct upstream *upstream)
{
    const struct link *link = &upstream->link;
    const struct call *call = &upstream->call;
    return link->socket && call->state == CALL_DONE && call->reply.status < 300 &&
           (!upstream->sending.ended || link_is_sending(link)) && link_takes_more(link);
}

/* Lets go of the connection as soon as the call has no more use for it. */
static void settle(struct upstream *upstream)
{
    enum call_state state = upstream->call.state;
    upstream->call.still_sending = is_still_sending(upstream);
    if (!upstream->link.socket)
        return;
    if ((state != CALL_DONE && state != CALL_FAILED) || upstream->call.still_sending) {
        timer_start(&upstream->silence, patience_ms(upstream));
        return;
    }
    drop_link(upstream, leaves_connection_fit(upstream));
}

static void notify_owner(struct upstream *upstream)
{
    settle(upstream);
    upstream->order.notify(upstream->order.owner);
}

static void count(const struct upstream *upstream, enum counter counter, uint64_t amount)
{
    if (!upstream->order.peer)
        proxy_count(counter, amount);
}

static void on_stream(void *owner);
static void on_lost_connection(struct upstream *upstream, enum loss loss);
static void dial_hop(struct upstream *upstream);

static void send_body_again(struct upstream *upstream)
{
    const struct sending *sending = &upstream->sending;
    struct span copy = buffer_span(&sending->copy);
    size_t length = copy.length - sending->trailers_length;
    link_send(&upstream->link, span_first(copy, length));
    if (sending->ended)
        link_send_end(&upstream->link, span_after(copy, length));
}

static void send_request(struct upstream *upstream, bool reused)
{
    static struct buffer head;
    struct link *link = &upstream->link;
    const struct request *request = upstream->order.request;
    upstream->reused = reused;
    upstream->preparation = PREPARED;
    if (!upstream->route.hop.is_configured)
        upstream->call.provenance.zones |= 1U << address_zone(&link->socket->address);
    if (request->method == METHOD_CONNECT && !upstream->route.hop.is_proxy) {
        upstream->call.state = CALL_SWITCHED;
        return;
    }
    head.length = 0;
    write_forwarded_head(&head, &upstream->order, &upstream->route);
    link->is_secure = upstream->route.hop.url.secure;
    link_send_head(link, buffer_span(&head), request->framing);
    upstream->call.sent = true;
    count(upstream, COUNT_origin_requests, 1);
    count(upstream, COUNT_origin_bytes, head.length);
    if (link->stream)
        count(upstream, COUNT_origin_http2_requests, 1);
    if (!framing_is_empty(request->framing))
        send_body_again(upstream);
    settle(upstream);
}

static void hold_socket(struct upstream *upstream, struct stream *socket)
{
    upstream->link.socket = socket;
    stream_hand_over(socket, on_stream, upstream);
}

/* The new connection leads to the hop. */
static void choose_protocol(struct upstream *upstream)
{
    const struct hop *hop = &upstream->route.hop;
    struct stream *socket = upstream->link.socket;
    if (hop->http2 != HTTP2_NEVER && hop->url.secure && !tls_is_ready(socket->tls)) {
        upstream->preparation = AWAITING_HANDSHAKE;
        if (socket->input_ended)
            on_lost_connection(upstream, LOSS_UNEXPLAINED);
        return;
    }
    if (hop->http2 != HTTP2_NEVER && (!hop->url.secure || tls_speaks_http2(socket->tls))) {
        link_open_stream(&upstream->link, http2_pool_add(hop, socket));
    } else if (hop->http2 != HTTP2_NEVER) {
        approach_note_http1(hop);
        approach_end(&upstream->approach);
    }
    send_request(upstream, false);
}

static struct stream *take_from_pool(const struct upstream *upstream)
{
    const struct request *request = upstream->order.request;
    const struct hop *hop = &upstream->route.hop;
    bool repeatable = upstream->sending.is_idempotent && framing_has_length(request->framing) &&
                      request->framing.length <= REPLAY_MAX;
    return request->method == METHOD_CONNECT || (hop->http2 == HTTP2_KNOWN && !hop->url.secure)
               ? NULL
               : connection_pool_take(hop, repeatable ? INT64_MAX : SURELY_OPEN_MS);
}

static void share_or_dial(struct upstream *upstream)
{
    if (!upstream->approach_until_ms)
        upstream->approach_until_ms = loop_now_ms() + APPROACH_WAIT_MS;
    int64_t wait_ms = upstream->approach_until_ms - loop_now_ms();
    if (approach_begin(&upstream->approach, &upstream->route.hop,
                       wait_ms > 0 ? &upstream->approach_timer : NULL))
        dial_hop(upstream);
    else
        timer_start(&upstream->approach_timer, wait_ms);
}

static void reach_hop(struct upstream *upstream)
{
    const struct hop *hop = &upstream->route.hop;
    struct http2_session *session = hop->http2 == HTTP2_NEVER ? NULL : http2_pool_find(hop);
    struct stream *socket = session ? NULL : take_from_pool(upstream);
    approach_end(&upstream->approach);
    if (session)
        link_open_stream(&upstream->link, session);
    else if (socket)
        hold_socket(upstream, socket);
    if (session || socket)
        send_request(upstream, true);
    else
        (hop->http2 == HTTP2_NEVER ? dial_hop : share_or_dial)(upstream);
}

static void on_approach_timer(struct timer *timer)
{
    struct upstream *upstream = CONTAINER_OF(timer, struct upstream, approach_timer);
    reach_hop(upstream);
    notify_owner(upstream);
}

static bool try_next_hop(struct upstream *upstream)
{
    if (!route_next(&upstream->route))
        return false;
    reach_hop(upstream);
    return true;
}

static void on_dialled(void *context, const struct dial_result *result)
{
    struct upstream *upstream = context;
    upstream->dial = NULL;
    upstream->reused = false;
    if (result->fd >= 0)
        hold_socket(upstream, hop_open(&upstream->route.hop, result));
    if (result->fd >= 0 && upstream->route.hop.is_tunnelled) {
        upstream->preparation = AWAITING_TUNNEL;
        hop_ask_for_tunnel(&upstream->route.hop, upstream->order.request, upstream->link.socket);
    } else if (result->fd >= 0) {
        choose_protocol(upstream);
    } else {
        approach_end(&upstream->approach);
        hop_describe_dial_failure(&upstream->route.hop, result, &upstream->call.failure);
        route_note_failure(&upstream->route);
        if (!try_next_hop(upstream))
            upstream->call.state = CALL_FAILED;
    }
    notify_owner(upstream);
}

static void dial_hop(struct upstream *upstream)
{
    upstream->dial = hop_dial(&upstream->route.hop, on_dialled, upstream);
}

static bool may_repeat(const struct upstream *upstream, enum loss loss)
{
    if (!upstream->sending.is_kept || upstream->link.receiver.heard ||
        upstream->refusals == REFUSALS_MAX)
        return false;
    return loss == LOSS_UNEXPLAINED ? upstream->sending.is_idempotent || upstream->preparation
                                    : loss != LOSS_PROCESSED;
}

static void on_lost_connection(struct upstream *upstream, enum loss loss)
{
    const struct http2_stream *stream = upstream->link.stream;
    bool was_shared = stream != NULL;
    bool repeats = may_repeat(upstream, loss);
    if (stream && !stream->session->is_over)
        hop_describe(&upstream->route.hop, 502, "http_protocol_error",
                     "reset the stream: ", nghttp2_http2_strerror(stream->error),
                     &upstream->call.failure);
    else
        hop_describe_loss(&upstream->route.hop, upstream->link.socket, &upstream->call.failure);
    /* A refusal or two may be for want of room just then. */
    if (stream && loss == LOSS_UNPROCESSED && upstream->refusals > 1)
        stream->session->is_retired = true;
    drop_link(upstream, false);
    upstream->refusals += was_shared;
    if (loss == LOSS_NEEDS_HTTP1)
        upstream->route.hop.http2 = HTTP2_NEVER;
    if (repeats && (loss != LOSS_UNEXPLAINED || (was_shared && upstream->reused)))
        reach_hop(upstream);
    else if (repeats && upstream->reused)
        dial_hop(upstream);
    else if (!repeats || !try_next_hop(upstream))
        upstream->call.state = CALL_FAILED;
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
    settle(upstream);
    drop_link(upstream, false);
    call->has_reply = upstream->link.receiver.heard = false;
    bool admitted =
        route_redirect(&upstream->route, head_value(&call->reply, FIELD_LOCATION), &call->failure);
    call->state = admitted ? CALL_AWAITING : CALL_FAILED;
    if (!admitted)
        return;
    redirects_note_target(&upstream->redirects, &upstream->route);
    call->provenance.redirects = buffer_span(&upstream->redirects.urls);
    reach_hop(upstream);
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
        count(upstream,
              call->reply.status == 304 ? COUNT_origin_confirmations : COUNT_origin_transfers, 1);
    count(upstream, COUNT_origin_bytes, call->reply.text.length);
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
        on_lost_connection(upstream, LOSS_UNEXPLAINED);
    } else if (is_redirect_to_follow(upstream)) {
        follow_redirect(upstream);
    } else if (call->has_reply && call->reply.status == 407 && upstream->route.hop.is_proxy) {
        hop_describe(&upstream->route.hop, 502, "proxy_configuration_error",
                     "refuses our credentials", "", &call->failure);
        call->has_reply = false;
        call->state = CALL_FAILED;
    } else if (call->state == CALL_AWAITING && link_loss(&upstream->link)) {
        on_lost_connection(upstream, link_loss(&upstream->link));
    } else if (call->has_reply && upstream->route.redirects > 0) {
        redirects_finish(&upstream->redirects, &upstream->route, &call->reply);
    }
}

static void read_tunnel_reply(struct upstream *upstream)
{
    enum flow flow =
        hop_read_tunnel_reply(&upstream->route.hop, upstream->link.socket, &upstream->call.failure);
    if (flow == FLOW_DONE)
        choose_protocol(upstream);
    else if (flow == FLOW_BROKEN)
        upstream->call.state = CALL_FAILED;
}

static void on_stream(void *owner)
{
    struct upstream *upstream = owner;
    /* Others can use the connection once its server has said how many streams it takes. */
    if (upstream->link.stream && upstream->link.stream->session->has_settings)
        approach_end(&upstream->approach);
    if (upstream->preparation == AWAITING_TUNNEL)
        read_tunnel_reply(upstream);
    else if (upstream->preparation == AWAITING_HANDSHAKE)
        choose_protocol(upstream);
    else if (upstream->call.state == CALL_AWAITING)
        read_head(upstream);
    notify_owner(upstream);
}

static void on_link_task(struct task *task)
{
    on_stream(CONTAINER_OF(task, struct upstream, link.task));
}

static bool is_excused(struct upstream *upstream)
{
    struct link *link = &upstream->link;
    if (link_backlog(link) > 0)
        return link_take_progress(link);
    return (!upstream->sending.ended && is_ready_to_send(upstream)) ||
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
        fail_with(&upstream->call.failure, 504, "proxy_internal_response",
                  "%s, and nothing usable is stored",
                  live_settings()->offline ? "The proxy is offline"
                                           : "The request said only-if-cached");
        notify_owner(upstream);
        return;
    }
    if (is_excused(upstream)) {
        settle(upstream);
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
    notify_owner(upstream);
}

static bool has_room(const struct call *call)
{
    const struct upstream *upstream = CONTAINER_OF(call, const struct upstream, call);
    return is_ready_to_send(upstream) ? link_backlog(&upstream->link) < STREAM_BACKLOG_MAX
                                      : call->state != CALL_AWAITING;
}

static void keep_for_replay(struct upstream *upstream, struct span data)
{
    struct sending *sending = &upstream->sending;
    /* Only HTTP/2 can say that it has not processed a request. */
    sending->is_kept &= sending->copy.length + data.length <= REPLAY_MAX &&
                        (sending->is_idempotent || upstream->route.hop.http2 != HTTP2_NEVER);
    if (sending->is_kept)
        buffer_add(&sending->copy, data);
}

static void send_data(struct call *call, struct span data)
{
    struct upstream *upstream = upstream_of(call);
    keep_for_replay(upstream, data);
    if (is_ready_to_send(upstream))
        link_send(&upstream->link, data);
}

static void send_end(struct call *call, struct span trailers)
{
    struct upstream *upstream = upstream_of(call);
    upstream->sending.ended = true;
    keep_for_replay(upstream, trailers);
    upstream->sending.trailers_length = upstream->sending.is_kept ? trailers.length : 0;
    if (is_ready_to_send(upstream))
        link_send_end(&upstream->link, trailers);
}

static struct span peek(struct call *call)
{
    struct upstream *upstream = upstream_of(call);
    struct span data = link_peek(&upstream->link, call);
    if (call->state != CALL_READING)
        settle(upstream);
    return data;
}

static void consume(struct call *call, size_t length)
{
    struct upstream *upstream = upstream_of(call);
    link_consume(&upstream->link, call, length);
    count(upstream, COUNT_origin_bytes, length);
    settle(upstream);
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
    drop_link(upstream, false);
    request_release(upstream->order.request);
    route_close(&upstream->route);
    redirects_close(&upstream->redirects);
    buffer_free(&upstream->fields);
    buffer_free(&upstream->sending.copy);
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
        .approach_timer.fire = on_approach_timer,
        .silence.fire = on_silence,
    };
    request_retain(order->request);
    buffer_add(&upstream->fields, order->fields);
    upstream->order.fields = buffer_span(&upstream->fields);
    route_open(&upstream->route, order->request, order->peer);
    /* What it adds is for this connection alone, which HTTP/2 has no way to say. */
    upstream->route.needs_http1 = order->filter != NULL;
    if (may_ask(order->request))
        try_next_hop(upstream);
    else
        timer_start(&upstream->silence, 0);
    return &upstream->call;
}

void upstream_abandon(struct call *call)
{
    call->state = CALL_FAILED;
    drop_link(upstream_of(call), false);
}
