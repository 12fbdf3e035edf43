#include "server/origin/connect.h"

#include "server/access/access.h"
#include "server/config/assets.h"
#include "server/io/memory.h"
#include "server/request/context.h"

struct dial *hop_dial(const struct hop *hop,
                      void (*done)(void *context, const struct dial_result *result), void *context)
{
    char host[HOST_LENGTH_MAX + 1];
    authority_host_text(&hop->url.authority, host);
    return dial_start(
        &(struct dial_order){.host = host,
                             .port = url_port(&hop->url),
                             .zones = hop->zones,
                             .is_blocked = hop->is_configured ? NULL : access_blocks_address,
                             .timeout_ms = proxy.config->server.connect_timeout,
                             .done = done,
                             .context = context});
}

struct stream *hop_open(const struct hop *hop, const struct dial_result *result)
{
    struct stream *stream = stream_open(result->fd, NULL, NULL);
    char host[HOST_LENGTH_MAX + 1];
    authority_host_text(&hop->url.authority, host);
    stream->address = result->address;
    stream->by_name = !address_parse(host, &(struct in6_addr){0});
    proxy_count(COUNT_origin_connections, !hop->peer);
    if (hop->peer)
        stream_probe_often(stream);
    if (!hop->url.secure)
        return stream;
    stream_use_tls(
        stream, tls_connect(hop->peer ? hop->peer->tls : assets_trust(proxy.config->assets), host));
    return stream;
}

void hop_describe(const struct hop *hop, int status, const char *type, const char *what,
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
        const char *type, *what;
    } failures[] = {
        [DIAL_NO_ADDRESS] = {502, "dns_error", "has no address: "},
        [DIAL_NAME_TIMED_OUT] = {504, "dns_timeout", "could not be looked up: "},
        [DIAL_FORBIDDEN] = {403, "destination_ip_prohibited",
                            "may not be reached through this proxy: "},
        [DIAL_REFUSED] = {502, "connection_refused", "cannot be reached: "},
        [DIAL_UNREACHABLE] = {502, "destination_ip_unroutable", "cannot be reached: "},
        [DIAL_TIMED_OUT] = {504, "connection_timeout", "cannot be reached: "},
    };
    hop_describe(hop, failures[result->failure].status, failures[result->failure].type,
                 failures[result->failure].what, result->reason, failure);
}

void hop_describe_loss(const struct hop *hop, const struct stream *stream, struct failure *failure)
{
    if (!stream->tls_failure)
        hop_describe(hop, 502, "connection_terminated", "closed the connection before it replied",
                     "", failure);
    else if (stream->bad_certificate)
        hop_describe(hop, 502, "tls_certificate_error",
                     "has a certificate that cannot be trusted: ", stream->tls_failure, failure);
    else
        hop_describe(hop, 502, "tls_protocol_error", "failed at TLS: ", stream->tls_failure,
                     failure);
}
