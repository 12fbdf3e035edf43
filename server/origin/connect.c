/* Dials a hop, asks a parent for a tunnel, begins TLS, and words the errors of those steps. */
#include "server/origin/connect.h"

#include "server/access/access.h"
#include "server/config/assets.h"
#include "server/http/parse.h"
#include "server/io/memory.h"
#include "server/request/context.h"
#include "server/request/scratch.h"

struct dial *hop_dial(const struct hop *hop,
                      void (*done)(void *context, const struct dial_result *result), void *context)
{
    char host[HOST_LENGTH_MAX + 1];
    const struct url *server = hop->via ? hop->via : &hop->url;
    authority_host_text(&server->authority, host);
    return dial_start(
        &(struct dial_params){.host = host,
                              .port = url_port(server),
                              .zones = hop->zones,
                              .is_blocked = hop->obeys_blocklist ? access_blocks_address : NULL,
                              .timeout_ms = proxy.config->server.connect_timeout,
                              .done = done,
                              .context = context});
}

/* Begins TLS with `server`, which is the hop or its parent, if that server's URL is https. HTTP/2
 * is offered only to the hop. */
static void begin_tls(const struct hop *hop, const struct url *server, struct stream *stream)
{
    char host[HOST_LENGTH_MAX + 1];
    authority_host_text(&server->authority, host);
    if (server->secure)
        stream_use_tls(stream,
                       tls_connect(hop->peer ? hop->peer->tls : assets_trust(proxy.config->assets),
                                   host, server == &hop->url && hop->http2 != HTTP2_NEVER));
}

struct stream *hop_open(const struct hop *hop, const struct dial_result *result)
{
    ASSERT(result->fd >= 0);
    struct stream *stream = stream_open(result->fd, NULL, NULL);
    char host[HOST_LENGTH_MAX + 1];
    authority_host_text(&hop->url.authority, host);
    stream->address = result->address;
    stream->by_name = !hop->via && !address_parse(host, &(struct in6_addr){0});
    proxy_count(COUNT_origin_connections, !hop->peer);
    if (hop->peer)
        stream_enable_keepalive(stream);
    begin_tls(hop, hop->is_tunnelled && hop->via ? hop->via : &hop->url, stream);
    return stream;
}

void hop_ask_for_tunnel(const struct hop *hop, const struct request *request, struct stream *stream)
{
    ASSERT(hop->is_tunnelled && hop->via);
    struct buffer head = {0};
    const char *authorization = proxy.config->assets->parent_authorization;
    struct span host = hop->url.authority.host;
    buffer_printf(&head, "CONNECT %1$.*2$s:%3$u HTTP/1.1\r\nHost: %1$.*2$s:%3$u\r\n", host.data,
                  (int)host.length, url_port(&hop->url));
    if (authorization)
        write_field(&head, SPAN("Proxy-Authorization"), span_from(authorization));
    write_chosen_fields(&head, &request->head, HAS(VIA));
    request_write_via(&head, request, SPAN("1.1"));
    buffer_add(&head, SPAN("\r\n"));
    stream_write(stream, head.data, head.length);
    buffer_free(&head);
}

enum flow hop_read_tunnel_reply(const struct hop *hop, struct stream *stream,
                                struct failure *failure)
{
    ASSERT(hop->is_tunnelled && hop->via);
    SCRATCH_HEAD(reply);
    const struct hop parent = {.url = *hop->via, .is_proxy = true};
    struct span input = {stream->input, stream->input_length};
    size_t length = 0;
    struct parse_error parse_error =
        input.length ? scan_reply(&(struct head_scanner){0}, input, &length) : NO_PARSE_ERROR;
    if (!parse_error.reason && length == 0) {
        if (!stream->input_ended)
            return FLOW_PAUSED;
        hop_describe_loss(&parent, stream, failure);
        return FLOW_BROKEN;
    }
    if (!parse_error.reason)
        parse_error = parse_reply(reply, span_first(input, length));
    if (parse_error.reason || reply->status / 100 != 2) {
        char status[24] = "";
        if (!parse_error.reason)
            snprintf(status, sizeof status, "status %d", reply->status);
        hop_describe(&parent, 502, ERROR_PROXY_CONFIGURATION_ERROR,
                     "opens no tunnel to the origin: ",
                     parse_error.reason ? parse_error.reason : status, failure);
        return FLOW_BROKEN;
    }
    stream_consume(stream, length);
    begin_tls(hop, &hop->url, stream);
    return FLOW_DONE;
}

void hop_describe(const struct hop *hop, int status, enum proxy_error type, const char *what,
                  const char *cause, struct failure *failure)
{
    fail_with(failure, status, type, "%s%.*s:%u %s%s", hop->is_proxy ? "The next proxy, " : "",
              SPAN_ARGS(hop->url.authority.host), url_port(&hop->url), what, cause);
}

void hop_describe_dial_failure(const struct hop *hop, const struct dial_result *result,
                               struct failure *failure)
{
    static const struct {
        int status;
        enum proxy_error type;
        const char *what;
    } failures[] = {
        [DIAL_NO_ADDRESS] = {.status = 502, .type = ERROR_DNS_ERROR, .what = "has no address: "},
        [DIAL_NAME_TIMED_OUT] = {.status = 504,
                                 .type = ERROR_DNS_TIMEOUT,
                                 .what = "could not be looked up: "},
        [DIAL_FORBIDDEN] = {.status = 403,
                            .type = ERROR_DESTINATION_IP_PROHIBITED,
                            .what = "may not be reached through this proxy: "},
        [DIAL_REFUSED] = {.status = 502,
                          .type = ERROR_CONNECTION_REFUSED,
                          .what = "cannot be reached: "},
        [DIAL_UNREACHABLE] = {.status = 502,
                              .type = ERROR_DESTINATION_IP_UNROUTABLE,
                              .what = "cannot be reached: "},
        [DIAL_TIMED_OUT] = {.status = 504,
                            .type = ERROR_CONNECTION_TIMEOUT,
                            .what = "cannot be reached: "},
    };
    if (result->failure == DIAL_NO_DESCRIPTOR) {
        fail_for_lack_of_descriptors(failure, result->reason);
        return;
    }
    ASSERT(result->fd < 0 && result->failure < sizeof failures / sizeof *failures);
    /* For a tunnelled hop, the server that could not be reached is the parent. */
    hop_describe(hop->is_tunnelled ? &(struct hop){.url = *hop->via, .is_proxy = true} : hop,
                 failures[result->failure].status, failures[result->failure].type,
                 failures[result->failure].what, result->reason, failure);
}

void hop_describe_loss(const struct hop *hop, const struct stream *stream, struct failure *failure)
{
    if (!stream->tls_failure)
        hop_describe(hop, 502, ERROR_CONNECTION_TERMINATED,
                     "closed the connection before it replied", "", failure);
    else if (stream->bad_certificate)
        hop_describe(hop, 502, ERROR_TLS_CERTIFICATE_ERROR,
                     "has a certificate that cannot be trusted: ", stream->tls_failure, failure);
    else
        hop_describe(hop, 502, ERROR_TLS_PROTOCOL_ERROR, "failed at TLS: ", stream->tls_failure,
                     failure);
}
