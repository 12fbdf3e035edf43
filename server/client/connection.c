/* The states of a client's connection. on_stream() handles input and output in each state, and
 * on_timer() handles each state's timeout. HTTP/1 exchanges run here, one after another. */
#include "server/client/connection.h"

#include "server/client/connection_limit.h"
#include "server/client/http1.h"
#include "server/client/http2.h"
#include "server/client/inspection.h"
#include "server/client/resumption.h"
#include "server/client/timeouts.h"
#include "server/config/assets.h"
#include "server/config/listeners.h"
#include "server/http/tls_hello.h"
#include "server/io/address.h"
#include "server/io/descriptors.h"
#include "server/io/memory.h"
#include "server/log/refusals.h"
#include "server/origin/pool.h"
#include "server/proxy/exchange.h"
#include "server/request/context.h"

enum {
    /* The idle timeout while the server stops. It is not 0, since a request may be on its way. */
    STOPPING_IDLE_MS = 100,
    /* How long a tunnel waits for a ClientHello, since in some protocols the server speaks
     * first. */
    HELLO_SILENCE_MS = 1000,
    /* How long another worker has to record that a client has kept a second connection. */
    SPARE_WAIT_MS = 300,
    /* A retiring worker still follows the old configuration, so its connections must not stay. */
    RETIRING_IDLE_MS = 10 * 1000,
};

enum client_state {
    CLIENT_IDLE,           /* waiting for the first byte of a request */
    CLIENT_READING_HEAD,   /* part of a head has come */
    CLIENT_AWAITING_HELLO, /* a tunnel may be inspected, depending on its first bytes */
    CLIENT_BUSY,           /* an HTTP/1 exchange is under way */
    CLIENT_IN_HTTP2,       /* http2.c has the connection, and times it */
    /* The client closed an inspected tunnel without a request. It has either refused our
     * certificate or kept another connection, and we wait to learn which. */
    CLIENT_ENDED_UNUSED,
    CLIENT_LINGERING, /* our side has ended; further input is discarded */
    CLIENT_CLOSING,   /* waiting for the kernel to finish with the stream */
};

struct client {
    enum client_state state;
    struct stream *stream;
    struct client_info info;
    struct tls_service tls_service; /* of the listener's own TLS */
    struct inspection *inspection;  /* NULL unless a tunnel may be, or is being, inspected */
    struct head_scanner scanner;
    struct http1 http1;
    struct http2_client *http2; /* NULL unless HTTP/2 has begun */
    bool has_begun_http1;       /* so HTTP/2 cannot begin, unless a new tunnel opens */
    struct exchange *exchange;  /* set in CLIENT_BUSY, and kept while closing from there */
    struct timer timer;
    struct idle descriptor;
    uint64_t received_at_timer_start;
    int64_t linger_until_ms;
    LIST_ENTRY(client) link;
};

static LIST_HEAD(, client) clients;
static size_t open_count;

size_t client_count(void)
{
    return open_count;
}

static void set_count(size_t count)
{
    open_count = count;
    atomic_store_explicit(&proxy.store.slot->open_connections, (uint32_t)count,
                          memory_order_relaxed);
}

static void end_exchange(struct client *client)
{
    ASSERT(client->exchange);
    exchange_end(client->exchange);
    http1_end(&client->http1);
    client->exchange = NULL;
}

static void on_closed(void *owner)
{
    struct client *client = owner;
    ASSERT(client->state == CLIENT_CLOSING && !timer_is_running(&client->timer));
    ASSERT(open_count > 0);
    if (client->exchange)
        end_exchange(client);
    if (client->http2)
        http2_client_free(client->http2);
    if (client->info.connection_auth_id)
        connection_pool_close_for(client->info.connection_auth_id);
    idle_unlist(&client->descriptor);
    LIST_REMOVE(client, link);
    connection_limit_leave(&client->info.address);
    set_count(open_count - 1);
    free(client->inspection);
    free(client);
}

/* The client and its exchanges are freed later, by on_closed(), since the kernel may still be
 * reading bytes that they have lent to the stream. */
static void close_client(struct client *client,
                         void (*close_stream)(struct stream *, void (*)(void *)))
{
    client->state = CLIENT_CLOSING;
    timer_stop(&client->timer);
    if (client->http2)
        http2_session_abandon(&client->http2->session);
    close_stream(client->stream, on_closed);
}

static void start_timeout(struct client *client, int64_t time_ms)
{
    client->received_at_timer_start = client->stream->received;
    timer_start(&client->timer, time_ms);
}

static int64_t wind_down_timeout_ms(void)
{
    return proxy.phase == PHASE_STOPPING ? STOPPING_IDLE_MS : RETIRING_IDLE_MS;
}

static void go_idle(struct client *client, int64_t time_ms)
{
    client->state = CLIENT_IDLE;
    idle_list(&client->descriptor, IDLE_CLIENT);
    start_timeout(client, proxy.phase == PHASE_SERVING ? time_ms : wind_down_timeout_ms());
}

/* Begins an exchange for `head`. If `parse_error` is set, or `head` does not parse, the exchange
 * only sends an error page. */
static void begin_exchange(struct client *client, struct span head, struct parse_error parse_error)
{
    ASSERT(!client->exchange && !client->http2);
    struct request *request = request_new(&client->info);
    struct failure failure;
    parse_error = parse_error.reason ? parse_error : http1_parse(request, head, &client->info);
    if (parse_error.reason)
        fail_with(&failure, parse_error.status, ERROR_HTTP_REQUEST_ERROR,
                  "The request cannot be read: %s", parse_error.reason);
    http1_begin(&client->http1, request, !parse_error.reason);
    client->exchange =
        exchange_begin(&client->http1.downstream, request, parse_error.reason ? &failure : NULL);
    client->scanner = (struct head_scanner){0};
    client->state = CLIENT_BUSY;
    client->has_begun_http1 = true;
    start_timeout(client, proxy.config->server.client_timeout);
}

/* Opens a tunnel as if the client had sent CONNECT. The client gets no head in reply. */
static void begin_implicit_connect(struct client *client, const struct authority *target)
{
    struct buffer head = {0};
    buffer_printf(&head, "CONNECT %.*s:%u HTTP/1.1\r\n\r\n", SPAN_ARGS(target->host), target->port);
    client->http1.downstream.sends_body_only = true;
    begin_exchange(client, buffer_span(&head), NO_PARSE_ERROR);
    buffer_free(&head);
    stream_wake(client->stream);
}

static void await_hello(struct client *client)
{
    ASSERT(client->inspection && !client->exchange);
    client->state = CLIENT_AWAITING_HELLO;
    idle_list(&client->descriptor, IDLE_STALLED);
    client->has_begun_http1 = false;
    client->http1.downstream.sends_body_only = false;
    if (client->inspection->hello_wait == HELLO_WAIT_IN_TUNNEL)
        client->inspection->hello_wait = HELLO_WAIT_SHORT;
    start_timeout(client, HELLO_SILENCE_MS);
}

static void read_hello(struct client *client)
{
    switch (inspection_read_hello(client->inspection, &client->info, client->stream)) {
    case HELLO_STEP_WAIT:
        break;
    case HELLO_STEP_READ:
        go_idle(client, proxy.config->server.client_timeout);
        break;
    case HELLO_STEP_CONNECT:
        begin_implicit_connect(client, &client->inspection->target);
        break;
    case HELLO_STEP_CLOSE:
        close_client(client, stream_close);
        break;
    }
}

static void await_slow_hello(struct client *client)
{
    await_hello(client);
    client->inspection->hello_wait = HELLO_WAIT_LONG;
    start_timeout(client, proxy.config->server.client_timeout);
}

static void on_hello_timeout(struct client *client)
{
    struct inspection *inspection = client->inspection;
    if (inspection->hello_wait == HELLO_WAIT_LONG) {
        close_client(client, stream_close);
    } else if (client->stream->input_length > 0) {
        await_slow_hello(client);
    } else {
        inspection->hello_wait = HELLO_WAIT_IN_TUNNEL;
        client->info.cannot_be_inspected = true;
        begin_implicit_connect(client, &inspection->target);
    }
}

/* Drops a tunnel that was opened for a silent client if the client speaks before the server does,
 * so that its hello can still be inspected. */
static void check_silent_tunnel(struct client *client)
{
    if (exchange_has_begun_body(client->exchange)) {
        client->inspection->hello_wait = HELLO_WAIT_SHORT;
    } else if (client->stream->input_length > 0) {
        end_exchange(client);
        await_hello(client);
    }
}

static bool begins_tls(const struct stream *stream)
{
    return !stream->tls && stream->received > 0 && stream->received == stream->input_length &&
           may_be_hello((struct span){stream->input, stream->input_length});
}

static void begin_tls(struct client *client, struct ssl_ctx_st *context)
{
    const struct listener *listener = client->info.listener;
    client->tls_service.scope = resumption_scope_of_listener(listener);
    client->tls_service.offers_http2 = !listener->forbids_http2 && !listener->is_tls_optional;
    stream_use_tls(client->stream, tls_accept(context, &client->tls_service));
}

static tunnel_handler adopt_inspected_tunnel;

static void begin_http2(struct client *client)
{
    ASSERT(!client->exchange && !client->http2);
    if (client->inspection)
        inspection_record_http2(client->inspection, &client->info);
    timer_stop(&client->timer);
    client->state = CLIENT_IN_HTTP2;
    client->http2 = http2_client_open(client->stream, &client->info, adopt_inspected_tunnel);
}

static void close_after_eof(struct client *client)
{
    if (client->inspection)
        inspection_record_end(client->inspection, &client->info, client->stream);
    close_client(client, stream_close_idle);
}

static void read_head(struct client *client)
{
    struct stream *stream = client->stream;
    if (client->info.listener->is_tls_optional && begins_tls(stream))
        begin_tls(client, client->info.listener->tls);
    if (!client->has_begun_http1 && stream->input_length > 0 &&
        !client->info.listener->forbids_http2 && http2_begins(stream)) {
        begin_http2(client);
        return;
    }
    size_t blank = leading_empty_lines((struct span){stream->input, stream->input_length});
    if (blank > 0) {
        stream_consume(stream, blank);
        client->scanner = (struct head_scanner){0};
    }
    struct span input = {stream->input, stream->input_length};
    size_t length = 0;
    struct parse_error parse_error =
        input.length ? scan_request(&client->scanner, input, &length) : NO_PARSE_ERROR;
    if (parse_error.reason || length > 0) {
        if (client->inspection)
            client->inspection->has_sent_request = true;
        begin_exchange(client, span_first(input, length), parse_error);
        stream_consume(stream, length);
    } else if (stream->input_ended && input.length > 0) {
        begin_exchange(
            client, input,
            (struct parse_error){.status = 400, .reason = "the connection ended within the head"});
    } else if (stream->input_ended && client->inspection &&
               inspection_may_be_spare(client->inspection, &client->info, stream)) {
        client->state = CLIENT_ENDED_UNUSED;
        start_timeout(client, SPARE_WAIT_MS);
    } else if (stream->input_ended) {
        close_after_eof(client);
    } else if (input.length > 0 && client->state == CLIENT_IDLE) {
        client->state = CLIENT_READING_HEAD;
        idle_list(&client->descriptor, IDLE_STALLED);
        start_timeout(client, proxy.config->server.client_timeout);
    }
}

/* Ends our side, and discards input until the client ends its own. Closing at once would send a
 * reset, which may overtake the reply. The last frames of HTTP/2 may still be unsent here. */
static void linger(struct client *client)
{
    struct stream *stream = client->stream;
    bool is_flushing = stream_backlog(stream) > 0;
    stream_end(stream);
    stream_consume(stream, stream->input_length);
    bool is_done = stream->input_ended || (client->http2 && client->http2->is_closed_early);
    if ((is_done && !is_flushing) || stream->input_error || loop_now_ms() > client->linger_until_ms)
        close_client(client, stream_close);
    else if (is_flushing)
        start_timeout(client, proxy.config->server.client_timeout);
    else
        start_timeout(client, proxy.phase == PHASE_STOPPING ? STOPPING_IDLE_MS : LINGER_MS);
}

static void begin_lingering(struct client *client)
{
    client->state = CLIENT_LINGERING;
    client->linger_until_ms = loop_now_ms() + proxy.config->server.client_timeout;
}

static void finish_exchange(struct client *client, enum next_step next)
{
    switch (next) {
    case NEXT_WAIT:
        UNREACHABLE();
    case NEXT_CLOSE:
        close_client(client, stream_close);
        return;
    case NEXT_RESET:
        close_client(client, stream_reset);
        return;
    case NEXT_HELLO:
        client->inspection =
            inspection_admit(client->inspection, &client->info, client->http1.request);
        end_exchange(client);
        await_hello(client);
        return;
    case NEXT_REQUEST:
    case NEXT_LINGER:
        break;
    }
    /* If an implicit CONNECT has failed, a client that has sent its hello gets an alert. A silent
     * one gets more time, since its hello may name a host that it is allowed to reach. */
    bool got_no_tunnel =
        client->inspection && client->http1.downstream.sends_body_only && !client->http1.is_tunnel;
    bool may_send_hello = got_no_tunnel && client->inspection->hello_wait == HELLO_WAIT_IN_TUNNEL;
    if (got_no_tunnel && !may_send_hello)
        inspection_deny(client->stream);
    end_exchange(client);
    if (may_send_hello)
        await_slow_hello(client);
    else if (next == NEXT_REQUEST)
        go_idle(client, proxy.config->server.idle_timeout);
    else
        begin_lingering(client);
}

static bool is_waiting_for_client(const struct client *client)
{
    return stream_backlog(client->stream) > 0 || exchange_awaits_upload(client->exchange);
}

/* Returns true if the exchange is over. */
static bool advance(struct client *client)
{
    ASSERT(client->state == CLIENT_BUSY && client->exchange);
    /* The timeout runs only while we wait for the client, and is restarted otherwise. */
    if (!is_waiting_for_client(client))
        start_timeout(client, proxy.config->server.client_timeout);
    enum next_step next = NEXT_CLOSE;
    client->http1.downstream.is_lost = client->stream->output_error;
    if (exchange_is_tunnel(client->exchange) ||
        !(client->stream->output_error || client->stream->input_error)) {
        enum flow flow = exchange_advance(client->exchange);
        next = flow == FLOW_PAUSED ? NEXT_WAIT : http1_next_step(&client->http1, flow);
    }
    if (next != NEXT_WAIT)
        finish_exchange(client, next);
    else if (exchange_is_tunnel(client->exchange))
        start_timeout(client, proxy.config->server.tunnel_timeout);
    return next != NEXT_WAIT;
}

static void drive_http2(struct client *client)
{
    struct http2_client *http2 = client->http2;
    if (!http2->session.is_over)
        http2_session_follow_socket(&http2->session);
    else if (http2->is_stalled)
        close_client(client, stream_reset);
    else
        begin_lingering(client);
}

static void on_stream(void *owner)
{
    struct client *client = owner;
    if (client->state == CLIENT_BUSY && client->inspection &&
        client->inspection->hello_wait == HELLO_WAIT_IN_TUNNEL)
        check_silent_tunnel(client);
    if (client->state == CLIENT_IN_HTTP2)
        drive_http2(client);
    /* When one exchange ends, the next request may be in the input already. */
    do {
        if (client->state == CLIENT_AWAITING_HELLO)
            read_hello(client);
        else if (client->state == CLIENT_IDLE || client->state == CLIENT_READING_HEAD)
            read_head(client);
    } while (client->state == CLIENT_BUSY && advance(client));
    if (client->state == CLIENT_LINGERING)
        linger(client);
}

/* The timeout of CLIENT_BUSY. Gives up on a client that has moved less than PROGRESS_MIN while we
 * waited for it. While slow readers pin too much evicted memory, progress does not excuse one of
 * them. */
static void check_progress(struct client *client)
{
    struct stream *stream = client->stream;
    bool tunnel = exchange_is_tunnel(client->exchange);
    uint64_t progress = stream_take_progress(stream);
    if (stream_backlog(stream) == 0)
        progress += stream->received - client->received_at_timer_start;
    else if (live_settings()->overpinned && exchange_holds_evicted(client->exchange))
        progress = 0;
    const struct server_config *server = &proxy.config->server;
    start_timeout(client, tunnel ? server->tunnel_timeout : server->client_timeout);
    if (progress >= PROGRESS_MIN || (!tunnel && !is_waiting_for_client(client)))
        return;
    if (tunnel || stream_backlog(stream) > 0) {
        close_client(client, stream_backlog(stream) > 0 ? stream_reset : stream_close);
    } else {
        exchange_time_out(client->exchange);
        stream_wake(stream);
    }
}

static void on_timer(struct timer *timer)
{
    struct client *client = CONTAINER_OF(timer, struct client, timer);
    switch (client->state) {
    case CLIENT_IDLE:
        close_client(client, stream_close_idle);
        return;
    case CLIENT_READING_HEAD:
        begin_exchange(client, SPAN(""),
                       (struct parse_error){.status = 408, .reason = "its head came too slowly"});
        stream_wake(client->stream);
        return;
    case CLIENT_AWAITING_HELLO:
        on_hello_timeout(client);
        return;
    case CLIENT_BUSY:
        check_progress(client);
        return;
    case CLIENT_ENDED_UNUSED:
        close_after_eof(client);
        return;
    case CLIENT_LINGERING:
        close_client(client, stream_close);
        return;
    case CLIENT_IN_HTTP2:
    case CLIENT_CLOSING:
        break; /* the timer is stopped in these states */
    }
    UNREACHABLE();
}

/* Gives up the descriptor of a connection that has no request under way. */
static bool close_early(struct idle *idle)
{
    struct client *client = CONTAINER_OF(idle, struct client, descriptor);
    const struct stream *stream = client->stream;
    if (client->state != CLIENT_IDLE && client->state != CLIENT_READING_HEAD &&
        client->state != CLIENT_AWAITING_HELLO)
        return false;
    bool is_in_handshake = stream->tls && stream->received > 0 && !tls_is_ready(stream->tls);
    enum idle_kind kind = is_in_handshake ? IDLE_STALLED : idle->kind;
    if (kind != idle->kind || !stream_is_quiet(stream)) {
        idle_list(idle, kind);
        return false;
    }
    proxy_count(COUNT_idle_closed_early, 1);
    close_client(client, stream_close_idle);
    return true;
}

static struct ssl_ctx_st *certificate_for(const void *listener, const char *name)
{
    const struct site *site = listener_find_site(listener, span_from(name), (struct span){0});
    return site ? assets_of_site(proxy.config, site)->certificate : NULL;
}

/* Does what the listener's kind of service needs before the client's first bytes. */
static void start_service(struct client *client)
{
    struct client_info *client_info = &client->info;
    const struct listener *listener = client_info->listener;
    if (listener->service == SERVICE_TLS_SITES) {
        client->tls_service = (struct tls_service){.choose = certificate_for, .context = listener};
        begin_tls(client, assets_of_site(proxy.config, listener->sites[0])->certificate);
    } else if (listener->tls && !listener->is_tls_optional) {
        begin_tls(client, listener->tls);
    } else if (listener->service == SERVICE_RELAY) {
        begin_implicit_connect(client, &listener->destination);
    } else if (listener->service == SERVICE_INTERCEPT_TLS) {
        if ((client->inspection = inspection_of_intercepted(client_info, client->stream->fd)))
            await_hello(client);
        else
            close_client(client, stream_close);
    } else if (listener->service == SERVICE_INTERCEPT &&
               !address_before_redirect(client->stream->fd, &client_info->destination,
                                        &client_info->destination_port)) {
        client_info->destination_port = 0;
    }
}

/* Fills in the client's address. Returns false if the client has gone, or has too many
 * connections. */
static bool admit(int fd, struct client_info *client_info)
{
    static const char too_many_requests[] =
        "HTTP/1.1 429 Too Many Requests\r\nRetry-After: 1\r\nConnection: close\r\n"
        "Content-Type: text/plain\r\nContent-Length: 39\r\n\r\n"
        "Your address has too many connections.\n";
    if (!address_of_peer(fd, &client_info->address))
        return false;
    if (connection_limit_admit(&client_info->address))
        return true;
    send(fd, too_many_requests, sizeof too_many_requests - 1, MSG_DONTWAIT | MSG_NOSIGNAL);
    record_connection_refusal(client_info);
    return false;
}

static struct client *client_open(int fd, const struct client_info *client_info)
{
    struct client *client = must_allocate(sizeof *client);
    client->info = *client_info;
    client->timer.fire = on_timer;
    client->descriptor.close = close_early;
    client->stream = stream_open(fd, on_stream, client);
    http1_open(&client->http1, client->stream);
    LIST_INSERT_HEAD(&clients, client, link);
    set_count(open_count + 1);
    go_idle(client, proxy.config->server.client_timeout);
    return client;
}

/* Serves an inspected tunnel that was opened on an HTTP/2 stream as a connection of its own. */
static void adopt_inspected_tunnel(int fd, const struct request *connect)
{
    if (!connection_limit_admit(&connect->client.address)) {
        op_close_fd(fd);
        return;
    }
    struct client *client = client_open(fd, &connect->client);
    client->inspection = inspection_admit(NULL, &client->info, connect);
    await_hello(client);
}

void client_accept(int fd, const struct listener *listener)
{
    struct client_info client_info = {.listener = listener};
    if (!admit(fd, &client_info)) {
        op_close_fd(fd);
        return;
    }
    proxy_count(COUNT_connections, 1);
    struct client *client = client_open(fd, &client_info);
    client->stream->delays_first_ack = true;
    start_service(client);
}

void clients_wind_down(void)
{
    struct client *client;
    LIST_FOREACH (client, &clients, link)
        if (client->state == CLIENT_IN_HTTP2)
            http2_client_drain(client->http2);
        else if (client->state == CLIENT_IDLE ||
                 (client->state == CLIENT_LINGERING && stream_backlog(client->stream) == 0))
            start_timeout(client, wind_down_timeout_ms());
}

void clients_reset_all(void)
{
    struct client *client;
    LIST_FOREACH (client, &clients, link)
        if (client->state != CLIENT_CLOSING)
            close_client(client, stream_reset);
}
