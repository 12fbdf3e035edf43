/* Gets a connection for a request, sends the request, and retries it if no reply comes. */
#include "server/origin/attempt.h"

#include "server/io/memory.h"
#include "server/log/usage.h"
#include "server/origin/connect.h"
#include "server/origin/forward.h"
#include "server/origin/pool.h"
#include "server/request/scratch.h"

enum {
    /* The largest request body that is ordinarily copied for a retry. */
    REPLAY_MAX = 64 * 1024,
    /* An HTTP/2 server's refusal of a stream may arrive only after a whole window of the body has
     * been sent, so larger copies are kept while the worker's total is under LARGE_COPIES_MAX. */
    HTTP2_REPLAY_MAX = 4 * 1024 * 1024,
    LARGE_COPIES_MAX = 64 * 1024 * 1024,
    /* A request that cannot be retried takes no connection that has been idle for longer than this,
     * since the server may be about to close it. */
    SURELY_OPEN_MS = 900,
    /* How long a request waits, in all, for connections that other requests are making. */
    SHARED_DIAL_WAIT_MS = 1000,
    /* Time that was spent waiting for other requests' fetches shortens the timeout only to this. */
    TIMEOUT_MIN_MS = 500,
    LOST_STREAMS_MAX = 4,
    GOAWAY_LOSSES_MAX = 100,
};

/* The total length of this worker's copies of request bodies. */
static size_t copied_bytes;

static void dial_hop(struct origin_request *origin);

void attempt_count_body(struct origin_request *origin, uint64_t unconsumed)
{
    if (unconsumed <= origin->counted_unconsumed)
        return;
    uint64_t more = unconsumed - origin->counted_unconsumed;
    origin->counted_unconsumed = unconsumed;
    origin_request_count(origin, COUNT_origin_bytes, more);
    if (!origin->params.peer || origin->upstream.missed_elsewhere)
        usage_count_fetched(origin->params.request, more);
}

void attempt_end(struct origin_request *origin, bool may_be_reused)
{
    /* What nobody is going to read has crossed the uplink all the same. */
    if (origin->is_in_body && origin->upstream.state != UPSTREAM_DONE)
        attempt_count_body(origin, link_unread_bytes(&origin->link));
    origin->is_in_body = false;
    origin->counted_unconsumed = 0;
    link_close(&origin->link, may_be_reused ? &origin->route.hop : NULL, &origin->upstream);
    origin->preparation = PREPARED;
    shared_dial_end(&origin->shared_dial);
    timer_stop(&origin->shared_dial_timer);
    timer_stop(&origin->reply_timer);
}

int64_t attempt_timeout_ms(const struct origin_request *origin)
{
    /* Event streams and gRPC calls are often quiet for long, so they are timed like tunnels. */
    struct span type = head_value(&origin->upstream.reply, FIELD_CONTENT_TYPE);
    bool is_long_lived =
        (origin->upstream.has_reply && span_skip(&type, SPAN("text/event-stream"))) ||
        (origin->link.stream && head_is_grpc(&origin->params.request->head));
    int64_t timeout =
        is_long_lived ? proxy.config->server.tunnel_timeout : proxy.config->server.origin_timeout;
    int64_t spent = origin->link.receiver.has_received ? 0 : origin->params.request->waited_ms;
    int64_t least = timeout < TIMEOUT_MIN_MS ? timeout : TIMEOUT_MIN_MS;
    return timeout - spent > least ? timeout - spent : least;
}

void attempt_update(struct origin_request *origin)
{
    struct upstream_request *upstream = &origin->upstream;
    const struct link *link = &origin->link;
    const struct hop *hop = &origin->route.hop;
    bool is_done = upstream->state == UPSTREAM_DONE;
    /* A server may accept an upload before it has read it all (RFC 9112 section 9.5). */
    upstream->still_sending = link->socket && is_done && upstream->reply.status < 300 &&
                              (!origin->body.ended || link_is_sending(link)) &&
                              link_takes_more(link);
    if (!link->socket)
        return;
    if ((!is_done && upstream->state != UPSTREAM_FAILED) || upstream->still_sending) {
        timer_start(&origin->reply_timer, attempt_timeout_ms(origin));
        return;
    }
    /* A connection to an address that one client chose must not serve other clients. */
    bool is_to_clients_address = hop->via && !hop->is_tunnelled;
    attempt_end(origin, is_done && origin->body.ended && !is_to_clients_address &&
                            origin->params.request->method != METHOD_CONNECT);
}

void attempt_notify_owner(struct origin_request *origin)
{
    attempt_update(origin);
    origin->params.notify(origin->params.owner);
}

/* Sends the head over the link, and as much of the body as the owner has handed over. A CONNECT
 * that goes straight to its target has nothing to send: the connection is the tunnel. */
static void send_request(struct origin_request *origin, bool reused)
{
    ASSERT(origin->link.socket && !origin->dial);
    struct link *link = &origin->link;
    const struct request *request = origin->params.request;
    origin->reused = reused;
    origin->preparation = PREPARED;
    origin->upstream.next_hop.address = link->socket->address;
    if (!origin->route.hop.is_configured)
        origin->upstream.provenance.zones |= 1U << address_zone(&link->socket->address);
    if (request->method == METHOD_CONNECT && !origin->route.hop.is_proxy) {
        origin->upstream.state = UPSTREAM_SWITCHED;
        return;
    }
    SCRATCH_BUFFER(head);
    write_forwarded_head(head, &origin->params, &origin->route);
    link->is_secure = origin->route.hop.url.secure;
    link_send_head(link, buffer_span(head), request->framing);
    origin->upstream.sent = true;
    origin_request_count(origin, COUNT_origin_requests, 1);
    origin_request_count(origin, COUNT_origin_bytes, head->length);
    if (link->stream)
        origin_request_count(origin, COUNT_origin_http2_requests, 1);
    if (!framing_is_empty(request->framing)) {
        struct span copy = buffer_span(&origin->body.copy);
        ASSERT(origin->body.trailers_length <= copy.length);
        size_t length = copy.length - origin->body.trailers_length;
        link_send(link, span_first(copy, length));
        if (origin->body.ended)
            link_send_end(link, span_after(copy, length));
    }
    attempt_update(origin);
}

static void hold_socket(struct origin_request *origin, struct stream *socket)
{
    ASSERT(!origin->link.socket && !origin->link.stream);
    origin->link.socket = socket;
    stream_hand_over(socket, origin->on_link_change, origin);
}

/* Picks HTTP/1 or HTTP/2 for a new connection that has reached the hop, and sends the request. If
 * the choice depends on a TLS handshake that is not over, attempt_prepare() comes back here. */
static void choose_protocol(struct origin_request *origin)
{
    ASSERT(origin->link.socket && !origin->link.stream);
    const struct hop *hop = &origin->route.hop;
    struct stream *socket = origin->link.socket;
    if (hop->http2 != HTTP2_NEVER && hop->url.secure && !tls_is_ready(socket->tls)) {
        origin->preparation = AWAITING_HANDSHAKE;
        if (socket->input_ended)
            attempt_lost(origin, LOSS_UNEXPLAINED);
        return;
    }
    if (hop->http2 != HTTP2_NEVER && (!hop->url.secure || tls_speaks_http2(socket->tls))) {
        link_open_stream(&origin->link, http2_pool_add(hop, socket));
    } else if (hop->http2 != HTTP2_NEVER) {
        http2_pool_record_http1(hop);
        shared_dial_end(&origin->shared_dial);
    }
    send_request(origin, false);
}

/* Returns an idle HTTP/1 connection that suits the request, or NULL. */
static struct stream *take_from_pool(const struct origin_request *origin)
{
    const struct request *request = origin->params.request;
    const struct hop *hop = &origin->route.hop;
    if (request->method == METHOD_CONNECT || (hop->http2 == HTTP2_KNOWN && !hop->url.secure))
        return NULL;
    bool can_be_retried = origin->is_idempotent && framing_has_length(request->framing) &&
                          request->framing.length <= REPLAY_MAX;
    return connection_pool_take(hop, can_be_retried ? INT64_MAX : SURELY_OPEN_MS);
}

static void on_shared_dial_timer(struct timer *timer)
{
    struct origin_request *origin = CONTAINER_OF(timer, struct origin_request, shared_dial_timer);
    attempt_begin(origin);
    attempt_notify_owner(origin);
}

/* Dials a hop that may speak HTTP/2, unless another request is dialling it already. In that case
 * this request waits, in the hope of sharing that connection. */
static void share_or_dial(struct origin_request *origin)
{
    origin->shared_dial_timer.fire = on_shared_dial_timer;
    if (!origin->shared_dial_until_ms)
        origin->shared_dial_until_ms = loop_now_ms() + SHARED_DIAL_WAIT_MS;
    int64_t wait_ms = origin->shared_dial_until_ms - loop_now_ms();
    if (shared_dial_begin(&origin->shared_dial, &origin->route.hop,
                          wait_ms > 0 ? &origin->shared_dial_timer : NULL))
        dial_hop(origin);
    else
        timer_start(&origin->shared_dial_timer, wait_ms);
}

void attempt_begin(struct origin_request *origin)
{
    ASSERT(!origin->link.socket && !origin->dial && origin->preparation == PREPARED);
    const struct hop *hop = &origin->route.hop;
    struct http2_session *session = hop->http2 == HTTP2_NEVER ? NULL : http2_pool_find(hop);
    struct stream *socket = session ? NULL : take_from_pool(origin);
    origin->upstream.next_hop =
        (struct next_hop){.kind = hop->peer                            ? NEXT_PEER
                                  : hop->is_proxy || hop->is_tunnelled ? NEXT_PARENT
                                                                       : NEXT_ORIGIN};
    shared_dial_end(&origin->shared_dial);
    if (session) {
        link_open_stream(&origin->link, session);
        send_request(origin, true);
    } else if (socket) {
        hold_socket(origin, socket);
        send_request(origin, true);
    } else if (hop->http2 == HTTP2_NEVER) {
        dial_hop(origin);
    } else {
        share_or_dial(origin);
    }
}

bool attempt_next_hop(struct origin_request *origin)
{
    if (!route_next(&origin->route))
        return false;
    attempt_begin(origin);
    return true;
}

static void on_dialled(void *context, const struct dial_result *result)
{
    struct origin_request *origin = context;
    ASSERT(origin->dial && !origin->link.socket);
    origin->dial = NULL;
    origin->reused = false;
    if (result->fd >= 0)
        hold_socket(origin, hop_open(&origin->route.hop, result));
    if (result->fd >= 0 && origin->route.hop.is_tunnelled) {
        origin->preparation = AWAITING_TUNNEL;
        hop_ask_for_tunnel(&origin->route.hop, origin->params.request, origin->link.socket);
    } else if (result->fd >= 0) {
        choose_protocol(origin);
    } else {
        shared_dial_end(&origin->shared_dial);
        hop_describe_dial_failure(&origin->route.hop, result, &origin->upstream.failure);
        bool is_hops_fault = !failure_is_shortage(&origin->upstream.failure);
        if (is_hops_fault)
            route_mark_hop_down(&origin->route);
        if (!is_hops_fault || !attempt_next_hop(origin))
            origin->upstream.state = UPSTREAM_FAILED;
    }
    attempt_notify_owner(origin);
}

static void dial_hop(struct origin_request *origin)
{
    ASSERT(!origin->dial && !origin->link.socket);
    origin->dial = hop_dial(&origin->route.hop, on_dialled, origin);
}

/* Is it both possible and safe to send the request again? */
static bool may_retry(const struct origin_request *origin, enum loss loss)
{
    if (!origin->body.is_copied || origin->link.receiver.has_received ||
        origin->lost_streams == LOST_STREAMS_MAX || origin->goaway_losses == GOAWAY_LOSSES_MAX)
        return false;
    switch (loss) {
    case LOSS_UNEXPLAINED:
        /* Nothing of the request has been sent over a connection that was still being prepared. */
        return origin->is_idempotent || origin->preparation != PREPARED;
    case LOSS_UNPROCESSED:
    case LOSS_AFTER_GOAWAY:
    case LOSS_NEEDS_HTTP1:
        return true;
    case LOSS_PROCESSED:
        return false;
    case LOSS_NONE:
        break;
    }
    UNREACHABLE();
}

/* Writes the failure that the client sees if no retry succeeds. */
static void describe_loss(struct origin_request *origin)
{
    const struct http2_stream *stream = origin->link.stream;
    const struct http2_session *session = stream ? stream->session : NULL;
    const struct hop *hop = &origin->route.hop;
    struct failure *failure = &origin->upstream.failure;
    enum proxy_error type = ERROR_HTTP_PROTOCOL_ERROR;
    const char *advice = "; with origin_http2 = no it would be asked in HTTP/1";
    if (stream && stream->is_malformed)
        hop_describe(hop, 502, type, "sent a reply that HTTP/2 does not allow", advice, failure);
    else if (stream && !session->has_settings && (session->sent_goaway_error || !hop->url.secure))
        hop_describe(hop, 502, type, "did not answer in HTTP/2", advice, failure);
    else if (stream && session->sent_goaway_error)
        hop_describe(hop, 502, type, "broke the rules of HTTP/2: ",
                     nghttp2_http2_strerror(session->sent_goaway_error), failure);
    else if (stream && (!session->is_over || stream->error == NGHTTP2_REFUSED_STREAM))
        hop_describe(hop, 502, type, "reset the stream: ", nghttp2_http2_strerror(stream->error),
                     failure);
    else
        hop_describe_loss(hop, origin->link.socket, failure);
}

void attempt_lost(struct origin_request *origin, enum loss loss)
{
    ASSERT(loss != LOSS_NONE && origin->link.socket);
    const struct http2_stream *stream = origin->link.stream;
    bool was_shared = stream != NULL;
    bool retries = may_retry(origin, loss);
    describe_loss(origin);
    /* A server may refuse a stream or two for lack of room. After that, try another connection. */
    if (stream && loss == LOSS_UNPROCESSED && origin->lost_streams > 1)
        stream->session->is_retired = true;
    attempt_end(origin, false);
    origin->lost_streams += was_shared && loss != LOSS_AFTER_GOAWAY;
    origin->goaway_losses += loss == LOSS_AFTER_GOAWAY;
    if (loss == LOSS_NEEDS_HTTP1)
        origin->route.hop.http2 = HTTP2_NEVER;
    /* Try the same hop again if the server has said why the request was lost, or if a pooled
     * connection may just have gone stale. Other idle HTTP/1 connections may be stale too, so dial
     * in that case. If a new connection has failed, the hop itself is at fault. */
    if (retries && (loss != LOSS_UNEXPLAINED || (was_shared && origin->reused)))
        attempt_begin(origin);
    else if (retries && origin->reused)
        dial_hop(origin);
    else if (!retries || !attempt_next_hop(origin))
        origin->upstream.state = UPSTREAM_FAILED;
}

void attempt_prepare(struct origin_request *origin)
{
    ASSERT(origin->preparation != PREPARED && origin->link.socket);
    enum flow tunnel = FLOW_DONE;
    if (origin->preparation == AWAITING_TUNNEL)
        tunnel = hop_read_tunnel_reply(&origin->route.hop, origin->link.socket,
                                       &origin->upstream.failure);
    if (tunnel == FLOW_DONE)
        choose_protocol(origin);
    else if (tunnel == FLOW_BROKEN)
        origin->upstream.state = UPSTREAM_FAILED;
}

void attempt_drop_body_copy(struct origin_request *origin)
{
    ASSERT(copied_bytes >= origin->body.copy.length);
    copied_bytes -= origin->body.copy.length;
    buffer_free(&origin->body.copy);
    origin->body.is_copied = false;
}

void attempt_copy_body(struct origin_request *origin, struct span data)
{
    struct request_body *body = &origin->body;
    size_t length = body->copy.length + data.length;
    /* Only HTTP/2 can say that a request was not processed. In HTTP/1, a copy is of use only if the
     * request is idempotent, or has yet to be sent. */
    bool is_worth_keeping =
        origin->link.stream
            ? length <= REPLAY_MAX ||
                  (length <= HTTP2_REPLAY_MAX && copied_bytes < LARGE_COPIES_MAX)
            : length <= REPLAY_MAX && (origin->is_idempotent || !origin_request_is_ready(origin));
    if (!body->is_copied || !is_worth_keeping || origin->upstream.has_reply) {
        attempt_drop_body_copy(origin);
        return;
    }
    buffer_add(&body->copy, data);
    copied_bytes += data.length;
}
