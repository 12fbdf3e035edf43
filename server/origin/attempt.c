#include "server/origin/attempt.h"

#include "server/io/memory.h"
#include "server/origin/connect.h"
#include "server/origin/forward.h"
#include "server/origin/pool.h"

enum {
    REPLAY_MAX = 64 * 1024,
    /* A request that cannot be repeated takes no connection that its server may be about to close.
     */
    SURELY_OPEN_MS = 900,
    /* For the connection that another request is making to the same server. */
    APPROACH_WAIT_MS = 1000,
    REFUSALS_MAX = 4,
    LATE_ARRIVALS_MAX = 100,
    /* A refusal may come only after a window's worth has gone. The second is for a whole worker. */
    HTTP2_REPLAY_MAX = 4 * 1024 * 1024,
    LARGE_COPIES_MAX = 64 * 1024 * 1024,
};

static size_t copied_bytes;

static void dial_hop(struct upstream *upstream);

void attempt_end(struct upstream *upstream, bool may_be_reused)
{
    link_close(&upstream->link, may_be_reused ? &upstream->route.hop : NULL, &upstream->call);
    upstream->preparation = PREPARED;
    approach_end(&upstream->approach);
    timer_stop(&upstream->approach_timer);
    timer_stop(&upstream->silence);
}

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
    upstream->call.next_hop.address = link->socket->address;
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
    upstream_count(upstream, COUNT_origin_requests, 1);
    upstream_count(upstream, COUNT_origin_bytes, head.length);
    if (link->stream)
        upstream_count(upstream, COUNT_origin_http2_requests, 1);
    if (!framing_is_empty(request->framing))
        send_body_again(upstream);
    upstream_settle(upstream);
}

static void hold_socket(struct upstream *upstream, struct stream *socket)
{
    upstream->link.socket = socket;
    stream_hand_over(socket, upstream_on_change, upstream);
}

/* The new connection leads to the hop. */
static void choose_protocol(struct upstream *upstream)
{
    const struct hop *hop = &upstream->route.hop;
    struct stream *socket = upstream->link.socket;
    if (hop->http2 != HTTP2_NEVER && hop->url.secure && !tls_is_ready(socket->tls)) {
        upstream->preparation = AWAITING_HANDSHAKE;
        if (socket->input_ended)
            attempt_lost(upstream, LOSS_UNEXPLAINED);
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

static void on_approach_timer(struct timer *timer)
{
    struct upstream *upstream = CONTAINER_OF(timer, struct upstream, approach_timer);
    attempt_begin(upstream);
    upstream_notify_owner(upstream);
}

static void share_or_dial(struct upstream *upstream)
{
    upstream->approach_timer.fire = on_approach_timer;
    if (!upstream->approach_until_ms)
        upstream->approach_until_ms = loop_now_ms() + APPROACH_WAIT_MS;
    int64_t wait_ms = upstream->approach_until_ms - loop_now_ms();
    if (approach_begin(&upstream->approach, &upstream->route.hop,
                       wait_ms > 0 ? &upstream->approach_timer : NULL))
        dial_hop(upstream);
    else
        timer_start(&upstream->approach_timer, wait_ms);
}

void attempt_begin(struct upstream *upstream)
{
    const struct hop *hop = &upstream->route.hop;
    struct http2_session *session = hop->http2 == HTTP2_NEVER ? NULL : http2_pool_find(hop);
    struct stream *socket = session ? NULL : take_from_pool(upstream);
    upstream->call.next_hop = (struct next_hop){hop->peer                            ? NEXT_PEER
                                                : hop->is_proxy || hop->is_tunnelled ? NEXT_PARENT
                                                                                     : NEXT_ORIGIN};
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

bool attempt_next_hop(struct upstream *upstream)
{
    if (!route_next(&upstream->route))
        return false;
    attempt_begin(upstream);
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
        if (!attempt_next_hop(upstream))
            upstream->call.state = CALL_FAILED;
    }
    upstream_notify_owner(upstream);
}

static void dial_hop(struct upstream *upstream)
{
    upstream->dial = hop_dial(&upstream->route.hop, on_dialled, upstream);
}

static bool may_repeat(const struct upstream *upstream, enum loss loss)
{
    if (!upstream->sending.is_kept || upstream->link.receiver.heard ||
        upstream->refusals == REFUSALS_MAX || upstream->late_arrivals == LATE_ARRIVALS_MAX)
        return false;
    return loss == LOSS_UNEXPLAINED ? upstream->sending.is_idempotent || upstream->preparation
                                    : loss != LOSS_PROCESSED;
}

static void describe_loss(struct upstream *upstream)
{
    const struct http2_stream *stream = upstream->link.stream;
    const struct http2_session *session = stream ? stream->session : NULL;
    const struct hop *hop = &upstream->route.hop;
    struct failure *failure = &upstream->call.failure;
    const char *type = "http_protocol_error";
    const char *mend = "; with origin_http2 = no it would be asked in HTTP/1";
    if (stream && stream->is_malformed)
        hop_describe(hop, 502, type, "sent a reply that HTTP/2 does not allow", mend, failure);
    else if (stream && !session->has_settings && (session->peers_fault || !hop->url.secure))
        hop_describe(hop, 502, type, "did not answer in HTTP/2", mend, failure);
    else if (stream && session->peers_fault)
        hop_describe(hop, 502, type,
                     "broke the rules of HTTP/2: ", nghttp2_http2_strerror(session->peers_fault),
                     failure);
    else if (stream && (!session->is_over || stream->error == NGHTTP2_REFUSED_STREAM))
        hop_describe(hop, 502, type, "reset the stream: ", nghttp2_http2_strerror(stream->error),
                     failure);
    else
        hop_describe_loss(hop, upstream->link.socket, failure);
}

void attempt_lost(struct upstream *upstream, enum loss loss)
{
    const struct http2_stream *stream = upstream->link.stream;
    bool was_shared = stream != NULL;
    bool repeats = may_repeat(upstream, loss);
    describe_loss(upstream);
    /* A refusal or two may be for want of room just then. */
    if (stream && loss == LOSS_UNPROCESSED && upstream->refusals > 1)
        stream->session->is_retired = true;
    attempt_end(upstream, false);
    upstream->refusals += was_shared && loss != LOSS_TOO_LATE;
    upstream->late_arrivals += loss == LOSS_TOO_LATE;
    if (loss == LOSS_NEEDS_HTTP1)
        upstream->route.hop.http2 = HTTP2_NEVER;
    if (repeats && (loss != LOSS_UNEXPLAINED || (was_shared && upstream->reused)))
        attempt_begin(upstream);
    else if (repeats && upstream->reused)
        dial_hop(upstream);
    else if (!repeats || !attempt_next_hop(upstream))
        upstream->call.state = CALL_FAILED;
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

void attempt_prepare(struct upstream *upstream)
{
    (upstream->preparation == AWAITING_TUNNEL ? read_tunnel_reply : choose_protocol)(upstream);
}

void attempt_forget_body(struct upstream *upstream)
{
    copied_bytes -= upstream->sending.copy.length;
    buffer_free(&upstream->sending.copy);
    upstream->sending.is_kept = false;
}

void attempt_keep_body(struct upstream *upstream, struct span data)
{
    struct sending *sending = &upstream->sending;
    size_t length = sending->copy.length + data.length;
    /* Only HTTP/2 can say that it has not processed a request. */
    bool is_worth_keeping =
        upstream->link.stream
            ? length <= REPLAY_MAX ||
                  (length <= HTTP2_REPLAY_MAX && copied_bytes < LARGE_COPIES_MAX)
            : length <= REPLAY_MAX && (sending->is_idempotent || !upstream_is_ready(upstream));
    if (!sending->is_kept || !is_worth_keeping || upstream->call.has_reply) {
        attempt_forget_body(upstream);
        return;
    }
    buffer_add(&sending->copy, data);
    copied_bytes += data.length;
}
