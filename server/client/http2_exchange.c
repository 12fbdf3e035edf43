/* The states of one HTTP/2 stream, from its head to its reset or end. on_task() handles input and
 * output in each state, and on_timer() handles each state's timeout. */
#include "server/client/http2_exchange.h"

#include <sys/socket.h>

#include "server/client/http2_downstream.h"
#include "server/client/timeouts.h"
#include "server/io/memory.h"
#include "server/proxy/exchange.h"
#include "server/request/context.h"

enum {
    /* The timeout of STATE_AWAITING_END. */
    BODY_WAIT_MS = 1000
};

enum state {
    STATE_READING_HEAD,
    /* A GET or HEAD has come without END_STREAM. It cannot use the cache if a body follows, so we
     * wait to see whether one does. */
    STATE_AWAITING_END,
    STATE_BUSY,      /* the exchange is under way */
    STATE_BRIDGING,  /* copying between the stream and the connection that inspects its tunnel */
    STATE_FLUSHING,  /* the whole reply is written, but has not all been sent */
    STATE_LINGERING, /* the reply has gone; the rest of the request is discarded */
    STATE_OVER,      /* the stream is closed, and is freed once all lent bytes have come back */
};

struct http2_exchange {
    struct http2_downstream client;
    enum state state;
    const struct client_info *client_info;
    tunnel_handler *inspect_tunnel;
    struct request *request;   /* owned by the exchange */
    struct exchange *exchange; /* NULL before STATE_BUSY */
    struct stream *bridge;     /* our end of the socket pair to an inspected tunnel, or NULL */
    struct timer timer;
    uint64_t progress_at_timer_start, session_sent_at_timer_start;
    struct task free_task;
};

static struct free_list free_list;

static bool is_connect(const struct http2_exchange *own)
{
    return own->exchange && own->request->method == METHOD_CONNECT;
}

/* Tunnels and gRPC calls may rightly be silent for long, so they get the tunnel timeout. */
static bool may_idle(const struct http2_exchange *own)
{
    return own->bridge || (own->exchange && (exchange_is_tunnel(own->exchange) ||
                                             head_is_grpc(&own->request->head)));
}

static void start_timeout(struct http2_exchange *own)
{
    const struct server_config *server = &proxy.config->server;
    own->progress_at_timer_start = own->client.stream.progress;
    own->session_sent_at_timer_start = own->client.stream.session->data_sent;
    timer_start(&own->timer, may_idle(own) ? server->tunnel_timeout : server->client_timeout);
}

/* Enters STATE_OVER. `error` is sent only if the stream is still open. */
static void reset_stream(struct http2_exchange *own, uint32_t error)
{
    ASSERT(own->state != STATE_OVER); /* the loan must be released only once */
    http2_stream_reset(&own->client.stream, error);
    own->state = STATE_OVER;
    timer_stop(&own->timer);
    timer_stop(&own->client.continue_timer);
    loan_release(&own->client.loan);
}

static void begin_exchange(struct http2_exchange *own)
{
    ASSERT(own->state == STATE_READING_HEAD || own->state == STATE_AWAITING_END);
    ASSERT(!own->exchange);
    struct request *request = request_new(own->client_info);
    struct failure failure;
    struct parse_error parse_error = http2_downstream_begin(&own->client, request);
    /* NTLM and Negotiate log in a whole connection, which other streams would share. */
    if (!parse_error.reason && request->head.present & HAS(AUTHORIZATION) &&
        auth_scheme_is_connection_based(head_value(&request->head, FIELD_AUTHORIZATION))) {
        request_release(request);
        reset_stream(own, NGHTTP2_HTTP_1_1_REQUIRED);
        return;
    }
    if (parse_error.reason)
        fail_with(&failure, parse_error.status, ERROR_HTTP_REQUEST_ERROR,
                  "The request cannot be read: %s", parse_error.reason);
    if (own->state == STATE_AWAITING_END)
        start_timeout(own);
    proxy_count(COUNT_http2_requests, 1);
    own->state = STATE_BUSY;
    own->request = request;
    own->exchange =
        exchange_begin(&own->client.downstream, request, parse_error.reason ? &failure : NULL);
}

/* Some clients end even a request that has no body with a DATA frame. */
static void begin_when_ready(struct http2_exchange *own)
{
    const struct http2_stream *stream = &own->client.stream;
    struct span head = buffer_span(&stream->heads);
    if (stream->input_ended || http2_stream_input(stream).length > 0 ||
        !(span_starts_with(head, SPAN("GET ")) || span_starts_with(head, SPAN("HEAD ")))) {
        begin_exchange(own);
    } else if (own->state == STATE_READING_HEAD) {
        own->state = STATE_AWAITING_END;
        timer_start(&own->timer, BODY_WAIT_MS);
    }
}

/* Hands an inspected tunnel to a new connection, which runs TLS on the far end of a socket pair. */
static void open_bridge(struct http2_exchange *own)
{
    int ends[2];
    ASSERT(!own->bridge);
    if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0, ends) != 0) {
        reset_stream(own, NGHTTP2_CONNECT_ERROR);
        return;
    }
    own->bridge = stream_open(ends[0], task_run, &own->client.downstream.task);
    own->state = STATE_BRIDGING;
    own->inspect_tunnel(ends[1], own->request);
}

static void carry_over_bridge(struct http2_exchange *own)
{
    struct http2_stream *stream = &own->client.stream;
    struct stream *bridge = own->bridge;
    struct span up = http2_stream_input(stream);
    if (stream_has_room(bridge)) {
        stream_write(bridge, up.data, up.length);
        http2_stream_consume(stream, up.length);
        if (stream->input_ended)
            stream_end(bridge);
    }
    if (stream->backlog < STREAM_BACKLOG_MAX) {
        http2_stream_write(stream, (struct span){bridge->input, bridge->input_length});
        stream_consume(bridge, bridge->input_length);
    }
    if (bridge->input_ended && bridge->input_length == 0) {
        http2_stream_end(stream, SPAN(""));
        own->state = STATE_FLUSHING;
    }
    start_timeout(own);
}

static bool is_waiting_for_client(const struct http2_exchange *own)
{
    return own->state != STATE_BUSY || own->client.stream.backlog > 0 ||
           exchange_awaits_upload(own->exchange);
}

static void advance(struct http2_exchange *own)
{
    ASSERT(own->state == STATE_BUSY && own->exchange);
    /* The timeout runs only while we wait for the client, and is restarted otherwise. */
    bool was_waiting_for_client = is_waiting_for_client(own);
    enum flow flow = exchange_advance(own->exchange);
    if (flow == FLOW_DONE && own->request->opens_inspection) {
        open_bridge(own);
        return;
    }
    /* The origin ended without close_notify, which a stream cannot express. In a tunnel that we did
     * not inspect, the client would have taken that for the end of the reply. */
    if (flow == FLOW_BROKEN && own->client.downstream.ended_without_close_notify &&
        request_came_by_tunnel(own->request))
        flow = FLOW_DONE;
    if (flow != FLOW_PAUSED)
        own->state = STATE_FLUSHING;
    if (flow == FLOW_BROKEN && is_connect(own) && own->client.stream.backlog == 0)
        reset_stream(own, NGHTTP2_CONNECT_ERROR);
    else if (flow == FLOW_BROKEN)
        http2_stream_cut(&own->client.stream);
    else if (flow == FLOW_DONE)
        http2_stream_end(&own->client.stream, SPAN(""));
    if (own->state != STATE_OVER && (!was_waiting_for_client || may_idle(own)))
        start_timeout(own);
}

/* In STATE_FLUSHING and STATE_LINGERING: discards input, and waits for the stream to close. */
static void finish(struct http2_exchange *own)
{
    struct http2_stream *stream = &own->client.stream;
    http2_stream_consume(stream, http2_stream_input(stream).length);
    if (stream->is_closed) {
        reset_stream(own, NGHTTP2_NO_ERROR);
    } else if (stream->has_sent_end && own->state == STATE_FLUSHING) {
        own->state = STATE_LINGERING;
        timer_start(&own->timer, LINGER_MS);
    }
}

static void on_task(struct task *task)
{
    struct http2_exchange *own = CONTAINER_OF(task, struct http2_exchange, client.downstream.task);
    const struct http2_stream *stream = &own->client.stream;
    if (own->state != STATE_OVER && stream->is_closed &&
        !(stream->has_sent_end && stream->input_ended))
        reset_stream(own, NGHTTP2_NO_ERROR);
    if ((own->state == STATE_READING_HEAD || own->state == STATE_AWAITING_END) &&
        (stream->heads.length > 0 || stream->has_large_head))
        begin_when_ready(own);
    if (own->state != STATE_OVER && stream->has_trailers && is_connect(own))
        reset_stream(own, NGHTTP2_PROTOCOL_ERROR);
    if (own->state == STATE_BUSY)
        advance(own);
    if (own->state == STATE_BRIDGING)
        carry_over_bridge(own);
    if (own->state == STATE_FLUSHING || own->state == STATE_LINGERING)
        finish(own);
}

/* Returns false if the client has stalled this stream. A stream that only waits for its turn on the
 * connection is keeping up; http2.c checks the connection's own progress. */
static bool is_keeping_up(const struct http2_exchange *own)
{
    const struct http2_stream *stream = &own->client.stream;
    /* While slow readers pin too much evicted memory, progress does not excuse one of them. */
    if (stream->backlog > 0 && live_settings()->overpinned && exchange_holds_evicted(own->exchange))
        return false;
    return stream->progress - own->progress_at_timer_start >= PROGRESS_MIN ||
           (!may_idle(own) && !is_waiting_for_client(own)) ||
           (stream->backlog > 0 && !http2_stream_is_blocked(stream) &&
            (stream->session->data_sent > own->session_sent_at_timer_start ||
             stream_backlog(stream->session->socket) > 0));
}

static void on_timer(struct timer *timer)
{
    struct http2_exchange *own = CONTAINER_OF(timer, struct http2_exchange, timer);
    switch (own->state) {
    case STATE_READING_HEAD:
        /* An unfinished head blocks the whole connection, since no other frame may interrupt it. */
        http2_session_end(own->client.stream.session, NGHTTP2_ENHANCE_YOUR_CALM);
        return;
    case STATE_AWAITING_END:
        begin_exchange(own);
        task_defer(&own->client.downstream.task);
        return;
    case STATE_BUSY:
    case STATE_BRIDGING:
    case STATE_FLUSHING:
        if (is_keeping_up(own)) {
            start_timeout(own);
        } else if (own->state == STATE_BUSY && !own->client.has_replied && !may_idle(own)) {
            exchange_time_out(own->exchange);
            start_timeout(own);
            task_defer(&own->client.downstream.task);
        } else {
            reset_stream(own, NGHTTP2_CANCEL);
        }
        return;
    case STATE_LINGERING:
        reset_stream(own, NGHTTP2_NO_ERROR);
        return;
    case STATE_OVER:
        break;
    }
    UNREACHABLE();
}

static void on_given_back(struct loan *loan)
{
    task_defer(&CONTAINER_OF(loan, struct http2_exchange, client.loan)->free_task);
}

static void on_free_task(struct task *task)
{
    http2_exchange_free(&CONTAINER_OF(task, struct http2_exchange, free_task)->client.stream);
}

struct http2_stream *http2_exchange_open(struct http2_session *session, int32_t id,
                                         const struct client_info *client_info,
                                         tunnel_handler *inspect_tunnel)
{
    struct http2_exchange *own = free_list_take(&free_list, sizeof *own);
    *own = (struct http2_exchange){
        .client = {.downstream = {.protocol = &http2_protocol,
                                  .task.run = on_task,
                                  .trailers = SPAN("")},
                   .stream = own->client.stream, /* for the buffers of its last use */
                   .loan = {.references = 1, .give_back = on_given_back}},
        .client_info = client_info,
        .inspect_tunnel = inspect_tunnel,
        .timer.fire = on_timer,
        .free_task.run = on_free_task};
    http2_stream_open(&own->client.stream, session, id, &own->client.downstream.task);
    start_timeout(own);
    return &own->client.stream;
}

void http2_exchange_free(struct http2_stream *stream)
{
    struct http2_exchange *own = CONTAINER_OF(stream, struct http2_exchange, client.stream);
    if (own->exchange)
        exchange_end(own->exchange);
    if (own->bridge)
        stream_close(own->bridge, NULL);
    http2_stream_close(stream, NGHTTP2_CANCEL);
    timer_stop(&own->timer);
    timer_stop(&own->client.continue_timer);
    task_cancel(&own->client.downstream.task);
    task_cancel(&own->free_task);
    if (free_list_keep(&free_list, own))
        return;
    http2_stream_free(stream);
    free(own);
}
