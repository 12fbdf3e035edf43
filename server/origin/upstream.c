#include "server/origin/upstream.h"

#include "server/io/memory.h"
#include "server/origin/connect.h"
#include "server/origin/forward.h"
#include "server/origin/pool.h"
#include "server/origin/receive.h"
#include "server/origin/redirects.h"
#include "server/request/context.h"
#include "shm/text/units.h"

enum {
    REPLAY_MAX = 64 * 1024,
    /* A request that cannot be repeated takes no connection that its server may be about to close.
     */
    SURELY_OPEN_MS = 900,
    STRAY_BODY_MS = 500,
    PATIENCE_LEAST_MS = 500,
};

/* How much of the request's body has gone, and whether it could go again. */
struct sending {
    bool begun, ended;
    bool replayable;
    struct buffer copy; /* framed; kept while it is replayable */
};

struct upstream {
    struct call call;
    struct order order; /* whose fields are in `fields` */
    struct buffer fields;
    struct route route;
    struct redirects redirects;
    struct dial *dial;
    struct stream *stream;
    bool reused;
    bool awaits_tunnel; /* so the request has yet to be sent */
    struct sending sending;
    struct receiver receiver;
    struct timer silence;
};

static struct free_list free_list;

static struct upstream *upstream_of(struct call *call)
{
    return CONTAINER_OF(call, struct upstream, call);
}

static void drop_stream(struct upstream *upstream)
{
    if (upstream->stream)
        stream_close(upstream->stream, NULL);
    upstream->stream = NULL;
    upstream->awaits_tunnel = false;
    timer_stop(&upstream->silence);
}

/* Servers that send a body where none belongs would have it taken for the next reply.
 * So a connection rests after such a head, and is closed if anything comes meanwhile. */
static bool may_send_stray_body(const struct call *call)
{
    uint64_t length;
    return call->framing.kind == FRAMING_NONE &&
           (call->reply.present & HAS(TRANSFER_ENCODING) ||
            (head_content_length(&call->reply, &length) && length > 0));
}

static bool can_be_reused(const struct upstream *upstream)
{
    const struct stream *stream = upstream->stream;
    const struct call *call = &upstream->call;
    return call->state == CALL_DONE && upstream->sending.ended && stream->input_length == 0 &&
           !stream->input_ended && !stream->output_error && !stream->queued &&
           (!stream->flying || !upstream->sending.begun) && head_keeps_alive(&call->reply) &&
           upstream->order.request->method != METHOD_CONNECT &&
           (!upstream->route.hop.via || upstream->route.hop.is_tunnelled);
}

static int64_t patience_ms(const struct upstream *upstream)
{
    struct span type = head_value(&upstream->call.reply, FIELD_CONTENT_TYPE);
    bool events = upstream->call.has_reply && span_skip(&type, SPAN("text/event-stream"));
    int64_t patience =
        events ? proxy.config->server.tunnel_timeout : proxy.config->server.origin_timeout;
    int64_t spent = upstream->receiver.heard ? 0 : upstream->order.request->waited_ms;
    int64_t least = patience < PATIENCE_LEAST_MS ? patience : PATIENCE_LEAST_MS;
    return patience - spent > least ? patience - spent : least;
}

/* A server may accept an upload before it has read it all (RFC 9112 section 9.5). */
static bool is_still_sending(const struct upstream *upstream)
{
    const struct stream *stream = upstream->stream;
    const struct call *call = &upstream->call;
    return stream && call->state == CALL_DONE && call->reply.status < 300 &&
           (!upstream->sending.ended || (upstream->sending.begun && stream_backlog(stream) > 0)) &&
           !stream->output_error && !stream->input_ended;
}

/* Lets go of the connection as soon as the call has no more use for it. */
static void settle(struct upstream *upstream)
{
    enum call_state state = upstream->call.state;
    upstream->call.still_sending = is_still_sending(upstream);
    if (!upstream->stream)
        return;
    if ((state != CALL_DONE && state != CALL_FAILED) || upstream->call.still_sending) {
        timer_start(&upstream->silence, patience_ms(upstream));
        return;
    }
    if (can_be_reused(upstream)) {
        connection_pool_keep(&upstream->route.hop, upstream->stream,
                             may_send_stray_body(&upstream->call) ? STRAY_BODY_MS : 0);
        upstream->stream = NULL;
    }
    drop_stream(upstream);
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
static void dial_hop(struct upstream *upstream);

static void send_request(struct upstream *upstream, struct stream *stream, bool reused)
{
    static struct buffer head;
    upstream->stream = stream;
    upstream->reused = reused;
    stream_hand_over(stream, on_stream, upstream);
    if (!upstream->route.hop.is_configured)
        upstream->call.provenance.zones |= 1U << address_zone(&stream->address);
    if (upstream->order.request->method == METHOD_CONNECT && !upstream->route.hop.is_proxy) {
        upstream->call.state = CALL_SWITCHED;
        return;
    }
    head.length = 0;
    write_forwarded_head(&head, &upstream->order, &upstream->route);
    stream_write(stream, head.data, head.length);
    upstream->call.sent = true;
    count(upstream, COUNT_origin_requests, 1);
    count(upstream, COUNT_origin_bytes, head.length);
    stream_write(stream, upstream->sending.copy.data, upstream->sending.copy.length);
    settle(upstream);
}

static void reach_hop(struct upstream *upstream)
{
    const struct request *request = upstream->order.request;
    bool repeatable = request_is_idempotent(request) && framing_has_length(request->framing) &&
                      request->framing.length <= REPLAY_MAX;
    struct stream *stream =
        request->method == METHOD_CONNECT
            ? NULL
            : connection_pool_take(&upstream->route.hop, repeatable ? INT64_MAX : SURELY_OPEN_MS);
    if (stream)
        send_request(upstream, stream, true);
    else
        dial_hop(upstream);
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
    if (result->fd >= 0 && upstream->route.hop.is_tunnelled) {
        upstream->stream = hop_open(&upstream->route.hop, result);
        upstream->awaits_tunnel = true;
        stream_hand_over(upstream->stream, on_stream, upstream);
        hop_ask_for_tunnel(&upstream->route.hop, upstream->order.request, upstream->stream);
    } else if (result->fd >= 0) {
        send_request(upstream, hop_open(&upstream->route.hop, result), false);
    } else {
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

static bool may_repeat(const struct upstream *upstream)
{
    return upstream->sending.replayable && !upstream->receiver.heard;
}

static void on_lost_connection(struct upstream *upstream)
{
    hop_describe_loss(&upstream->route.hop, upstream->stream, &upstream->call.failure);
    drop_stream(upstream);
    if (may_repeat(upstream) && upstream->reused)
        dial_hop(upstream);
    else if (!may_repeat(upstream) || !try_next_hop(upstream))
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
    drop_stream(upstream);
    call->has_reply = upstream->receiver.heard = false;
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
    return upstream->reused && upstream->sending.replayable &&
           upstream->receiver.interim_count == 0 &&
           (call->has_reply ? call->reply.status == 408 : upstream->receiver.garbled);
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
    receive_head(&upstream->receiver, call, upstream->stream, &upstream->order);
    if (call->has_reply)
        note_reply(upstream);
    if (is_leftover(upstream)) {
        call->state = CALL_AWAITING;
        call->has_reply = upstream->receiver.heard = upstream->receiver.garbled = false;
        on_lost_connection(upstream);
    } else if (is_redirect_to_follow(upstream)) {
        follow_redirect(upstream);
    } else if (call->has_reply && call->reply.status == 407 && upstream->route.hop.is_proxy) {
        hop_describe(&upstream->route.hop, 502, "proxy_configuration_error",
                     "refuses our credentials", "", &call->failure);
        call->has_reply = false;
        call->state = CALL_FAILED;
    } else if (call->state == CALL_AWAITING && upstream->stream->input_ended) {
        on_lost_connection(upstream);
    } else if (call->has_reply && upstream->route.redirects > 0) {
        redirects_finish(&upstream->redirects, &upstream->route, &call->reply);
    }
}

static void read_tunnel_reply(struct upstream *upstream)
{
    enum flow flow =
        hop_read_tunnel_reply(&upstream->route.hop, upstream->stream, &upstream->call.failure);
    upstream->awaits_tunnel = flow == FLOW_PAUSED;
    if (flow == FLOW_DONE)
        send_request(upstream, upstream->stream, false);
    else if (flow == FLOW_BROKEN)
        upstream->call.state = CALL_FAILED;
}

static void on_stream(void *owner)
{
    struct upstream *upstream = owner;
    if (upstream->awaits_tunnel)
        read_tunnel_reply(upstream);
    else if (upstream->call.state == CALL_AWAITING)
        read_head(upstream);
    notify_owner(upstream);
}

/* Silence is no fault of the server's while it waits for our client to send, or to read. */
static bool is_excused(struct upstream *upstream)
{
    struct stream *stream = upstream->stream;
    if (stream_backlog(stream) > 0)
        return stream_take_progress(stream) > 0;
    return (!upstream->sending.ended && !upstream->awaits_tunnel) ||
           (upstream->call.has_reply && stream->input_length > 0);
}

static bool may_ask(const struct request *request)
{
    return (!live_settings()->offline || request->caller.listener->service == SERVICE_RELAY) &&
           !(request->asked.only_if_cached && request->method <= METHOD_HEAD);
}

static void on_silence(struct timer *timer)
{
    struct upstream *upstream = CONTAINER_OF(timer, struct upstream, silence);
    if (!upstream->stream) {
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
    upstream->call.state = CALL_FAILED;
    notify_owner(upstream);
}

static bool has_room(const struct call *call)
{
    const struct upstream *upstream = CONTAINER_OF(call, const struct upstream, call);
    return upstream->stream && !upstream->awaits_tunnel ? stream_has_room(upstream->stream)
                                                        : call->state != CALL_AWAITING;
}

static void send_raw(struct upstream *upstream, struct span data)
{
    struct sending *sending = &upstream->sending;
    sending->begun = true;
    if (sending->copy.length + data.length > REPLAY_MAX)
        sending->replayable = false;
    if (sending->replayable)
        buffer_add(&sending->copy, data);
    if (upstream->stream && !upstream->awaits_tunnel)
        stream_write(upstream->stream, data.data, data.length);
}

static void send_data(struct call *call, struct span data)
{
    struct upstream *upstream = upstream_of(call);
    bool chunked = upstream->order.request->framing.kind == FRAMING_CHUNKED;
    char space[CHUNK_HEAD_SIZE];
    if (chunked)
        send_raw(upstream, chunk_head(space, data.length));
    send_raw(upstream, data);
    if (chunked)
        send_raw(upstream, SPAN("\r\n"));
}

static void send_end(struct call *call, struct span trailers)
{
    struct upstream *upstream = upstream_of(call);
    upstream->sending.ended = true;
    if (upstream->order.request->framing.kind != FRAMING_CHUNKED)
        return;
    send_raw(upstream, SPAN("0\r\n"));
    send_raw(upstream, trailers);
    send_raw(upstream, SPAN("\r\n"));
}

static struct span peek(struct call *call)
{
    struct upstream *upstream = upstream_of(call);
    struct span data = receive_peek(&upstream->receiver, call, upstream->stream);
    if (call->state != CALL_READING)
        settle(upstream);
    return data;
}

static void consume(struct call *call, size_t length)
{
    struct upstream *upstream = upstream_of(call);
    receive_consume(&upstream->receiver, call, upstream->stream, length);
    count(upstream, COUNT_origin_bytes, length);
    settle(upstream);
}

static struct stream *take_stream(struct call *call)
{
    struct upstream *upstream = upstream_of(call);
    struct stream *stream = upstream->stream;
    upstream->stream = NULL;
    timer_stop(&upstream->silence);
    return stream;
}

static void close_call(struct call *call)
{
    struct upstream *upstream = upstream_of(call);
    call_peek(call); /* the end of the framing may be all that is left */
    if (upstream->dial)
        dial_cancel(upstream->dial);
    drop_stream(upstream);
    request_release(upstream->order.request);
    route_close(&upstream->route);
    redirects_close(&upstream->redirects);
    buffer_free(&upstream->fields);
    buffer_free(&upstream->sending.copy);
    buffer_free(&call->interim);
    decoder_free(&upstream->receiver.decoder);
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
        .sending.replayable = request_is_idempotent(order->request),
        .silence.fire = on_silence,
    };
    request_retain(order->request);
    buffer_add(&upstream->fields, order->fields);
    upstream->order.fields = buffer_span(&upstream->fields);
    route_open(&upstream->route, order->request, order->peer);
    if (may_ask(order->request))
        try_next_hop(upstream);
    else
        timer_start(&upstream->silence, 0);
    return &upstream->call;
}

void upstream_abandon(struct call *call)
{
    call->state = CALL_FAILED;
    drop_stream(upstream_of(call));
}
