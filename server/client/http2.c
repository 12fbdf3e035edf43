/* Times a client's HTTP/2 connection, and opens an exchange for each stream. */
#include "server/client/http2.h"

#include "server/client/timeouts.h"
#include "server/io/memory.h"
#include "server/request/context.h"

/* How long a graceful shutdown waits for a client that does not answer our PING. */
enum {
    DRAIN_NOTICE_MS = 1000
};

bool http2_begins(const struct stream *socket)
{
    return socket->tls ? tls_speaks_http2(socket->tls)
                       : span_starts_with((struct span){socket->input, socket->input_length},
                                          SPAN("PRI * HTTP/2.0\r\n"));
}

static void on_change(struct http2_session *session)
{
    struct http2_client *client = CONTAINER_OF(session, struct http2_client, session);
    const struct server_config *server = &proxy.config->server;
    bool is_idle = session->stream_count == 0 && stream_backlog(session->socket) == 0;
    if (session->is_over)
        stream_wake(session->socket);
    /* Only a stream ends the idle timeout, so PINGs alone do not keep the connection open. */
    if (session->stream_count > 0 && client->is_idle) {
        client->is_idle = false;
        timer_start(&client->timer, server->client_timeout);
    } else if (is_idle && !client->is_idle) {
        client->is_idle = true;
        timer_start(&client->timer, server->idle_timeout);
        idle_list(&client->descriptor, IDLE_CLIENT);
    }
}

static void on_timer(struct timer *timer)
{
    struct http2_client *client = CONTAINER_OF(timer, struct http2_client, timer);
    struct http2_session *session = &client->session;
    bool has_moved = stream_take_progress(session->socket) >= PROGRESS_MIN;
    bool had_backlog_before = client->had_backlog;
    client->had_backlog = stream_backlog(session->socket) > 0;
    timer_start(timer, proxy.config->server.client_timeout);
    if (client->had_backlog && (client->is_idle || (had_backlog_before && !has_moved))) {
        client->is_stalled = true;
        http2_session_abandon(session);
        stream_wake(session->socket);
    } else if (client->is_idle) {
        http2_client_drain(client);
    }
}

/* GOAWAY tells the client that a request which crosses it may be sent again. */
static bool close_early(struct idle *idle)
{
    struct http2_client *client = CONTAINER_OF(idle, struct http2_client, descriptor);
    struct http2_session *session = &client->session;
    if (!client->is_idle || session->stream_count > 0 || session->is_over)
        return false;
    if (!stream_is_quiet(session->socket)) {
        idle_list(idle, IDLE_CLIENT);
        return false;
    }
    proxy_count(COUNT_idle_closed_early, 1);
    client->is_closed_early = true;
    http2_session_end(session, NGHTTP2_NO_ERROR);
    return true;
}

static void on_drain_timer(struct timer *timer)
{
    struct http2_client *client = CONTAINER_OF(timer, struct http2_client, drain_timer);
    if (client->session.awaits_ping)
        http2_session_refuse_new_streams(&client->session);
}

void http2_client_drain(struct http2_client *client)
{
    if (client->session.awaits_ping || client->session.is_leaving)
        return;
    http2_session_announce_end(&client->session);
    timer_start(&client->drain_timer, DRAIN_NOTICE_MS);
}

static struct http2_stream *accept_stream(struct http2_session *session, int32_t id)
{
    const struct http2_client *client = CONTAINER_OF(session, struct http2_client, session);
    return http2_exchange_open(session, id, client->client_info, client->inspect_tunnel);
}

struct http2_client *http2_client_open(struct stream *socket, const struct client_info *client_info,
                                       tunnel_handler *inspect_tunnel)
{
    struct http2_client *client = must_allocate(sizeof *client);
    bool is_proxy = client_info->listener->service == SERVICE_FORWARD && !client_info->tunnel;
    *client = (struct http2_client){
        .session = {.socket = socket,
                    .notify = on_change,
                    .accept = accept_stream,
                    .proxy_port = is_proxy ? client_info->listener->endpoint.port : 0},
        .client_info = client_info,
        .inspect_tunnel = inspect_tunnel,
        .timer.fire = on_timer,
        .descriptor.close = close_early,
        .drain_timer.fire = on_drain_timer,
    };
    proxy_count(COUNT_http2_connections, 1);
    timer_start(&client->timer, proxy.config->server.client_timeout);
    http2_session_open(&client->session);
    if (proxy.phase != PHASE_SERVING)
        http2_client_drain(client);
    return client;
}

void http2_client_free(struct http2_client *client)
{
    struct http2_session *session = &client->session;
    proxy_count(COUNT_http2_floods, session->was_flooded);
    http2_session_abandon(session);
    while (!LIST_EMPTY(&session->streams))
        http2_exchange_free(LIST_FIRST(&session->streams));
    http2_session_close(session);
    idle_unlist(&client->descriptor);
    timer_stop(&client->timer);
    timer_stop(&client->drain_timer);
    free(client);
}
