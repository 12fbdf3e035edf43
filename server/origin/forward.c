/* Writes the head that goes to the next server, from the client's head and the request's params. */
#include "server/origin/forward.h"

#include "server/config/assets.h"
#include "server/request/context.h"
#include "server/request/trusted_proxies.h"

static void write_target(struct buffer *out, const struct route *route)
{
    const struct hop *hop = &route->hop;
    if (hop->is_proxy) {
        url_write(out, &route->url);
    } else if (route->request->method == METHOD_OPTIONS && route->url.path.length == 0) {
        buffer_add_char(out, '*'); /* for the server as a whole (RFC 9112 section 3.2.4) */
    } else {
        buffer_add(out, hop->url.path);
        url_write_path(out, &(struct url){.path = hop->path});
    }
}

/* Writes Host from the URL and not from the client's field, so that the origin is asked for exactly
 * what the cache key says. Only a signed Host keeps the client's spelling. */
static void write_host(struct buffer *out, const struct route *route)
{
    const struct hop *hop = &route->hop;
    /* The scheme decides whether the port is left out, so take it from the URL of the same host. */
    bool secure = hop->host == &hop->url.authority     ? hop->url.secure
                  : hop->host == &route->url.authority ? route->url.secure
                                                       : route->request->url.secure;
    buffer_add(out, SPAN("Host: "));
    if (route->request->host_is_signed && route->redirects == 0 && hop->host != &hop->url.authority)
        buffer_add(out, head_value(&route->request->head, FIELD_HOST));
    else
        url_write_authority(out, &(struct url){.secure = secure, .authority = *hop->host});
    buffer_add(out, SPAN("\r\n"));
}

/* Passes on the two hop-by-hop requests that we support: Upgrade, and TE: trailers. */
static void write_connection_options(struct buffer *out, const struct request *request)
{
    const struct head *head = &request->head;
    if (request->upgrades) {
        for (size_t i = 0; i < head->field_count; i++)
            if (head->fields[i].id == FIELD_UPGRADE)
                write_field(out, SPAN("Upgrade"), head->fields[i].value);
        buffer_add(out, SPAN("Connection: Upgrade\r\n"));
    } else if (head->minor_version > 0 && head_lists(head, FIELD_TE, SPAN("trailers"))) {
        buffer_add(out, SPAN("TE: trailers\r\nConnection: TE\r\n"));
    }
}

/* Begins a field with the values that earlier proxies gave it. The caller adds ours, and CRLF. */
static void continue_list(struct buffer *out, const struct head *head, enum field_id id,
                          struct span name)
{
    buffer_add(out, name);
    buffer_add(out, SPAN(": "));
    for (size_t i = 0; i < head->field_count; i++) {
        if (head->fields[i].id == id && !head->fields[i].hop_by_hop &&
            head->fields[i].value.length > 0) {
            buffer_add(out, head->fields[i].value);
            buffer_add(out, SPAN(", "));
        }
    }
}

/* Writes the fields that name the client, as the `forwarded` setting asks. Returns those fields, so
 * that the caller leaves out the client's own. */
static field_set write_forwarded_for(struct buffer *out, const struct request *request)
{
    enum forwarded choice = proxy.config->server.forwarded;
    if (choice == FORWARDED_AUTO)
        choice = request->site ? FORWARDED_X : FORWARDED_OFF;
    if (choice == FORWARDED_OFF || request_hides_client(request))
        return 0;
    char address[INET6_ADDRSTRLEN];
    const char *scheme = request->url.secure ? "https" : "http";
    field_set written = 0;
    address_format(request->client.address, address);
    if (choice != FORWARDED_STANDARD) {
        continue_list(out, &request->head, FIELD_X_FORWARDED_FOR, SPAN("X-Forwarded-For"));
        buffer_add_text(out, address);
        buffer_add(out, SPAN("\r\n"));
        written = HAS(X_FORWARDED_FOR);
        /* A load balancer that ends TLS knows the visitor's scheme, and we do not. */
        bool is_scheme_told = client_is_trusted_proxy(request) &&
                              head_has_name(&request->head, SPAN("X-Forwarded-Proto"));
        if (request->site && !is_scheme_told) {
            write_field(out, SPAN("X-Forwarded-Proto"), span_from(scheme));
            written |= HAS(X_FORWARDED_PROTO);
        }
    }
    if (choice != FORWARDED_X) {
        continue_list(out, &request->head, FIELD_FORWARDED, SPAN("Forwarded"));
        buffer_printf(out,
                      strchr(address, ':') ? "for=\"[%s]\";proto=%s\r\n" : "for=%s;proto=%s\r\n",
                      address, scheme);
        written |= HAS(FORWARDED);
    }
    return written;
}

/* Writes the request line and most fields of any request but a CONNECT. */
static void write_request(struct buffer *out, const struct upstream_params *params,
                          const struct route *route)
{
    const struct request *request = params->request;
    buffer_add(out, params->as_get ? SPAN("GET") : request->head.method);
    buffer_add_char(out, ' ');
    write_target(out, route);
    buffer_add(out, SPAN(" HTTP/1.1\r\n"));
    write_host(out, route);

    field_set omit = params->omit | HAS(HOST) | HAS(CONTENT_LENGTH) |
                     (params->peer ? 0 : write_forwarded_for(out, request));
    omit |= request->expects_continue ? 0 : HAS(EXPECT);
    omit |= route->is_cross_origin ? HAS(AUTHORIZATION) | HAS(COOKIE) : 0;
    uint64_t left;
    if (request_forwards_left(request, &left)) {
        omit |= HAS(MAX_FORWARDS);
        write_number_field(out, SPAN("Max-Forwards"), left - 1);
    }
    write_fields(out, &request->head, omit);
    buffer_add(out, params->fields);
    if (params->peer)
        buffer_add(out, params->peer_fields);
    else if (!route->is_cross_origin)
        buffer_add(out, params->credentials);
    else if (params->detour && url_same_origin(&route->url, &params->detour->other_origin))
        buffer_add(out, params->detour->other_credentials);
    if (request->framing.kind == FRAMING_CHUNKED)
        buffer_add(out, SPAN("Transfer-Encoding: chunked\r\n"));
    else if (request->framing.kind == FRAMING_LENGTH)
        write_number_field(out, SPAN("Content-Length"), request->framing.length);
    write_connection_options(out, request);
}

void write_forwarded_head(struct buffer *out, const struct upstream_params *params,
                          const struct route *route)
{
    const struct request *request = params->request;
    const char *authorization = proxy.config->assets->parent_authorization;
    if (request->method == METHOD_CONNECT) {
        buffer_printf(out, "CONNECT %1$.*2$s HTTP/1.1\r\nHost: %1$.*2$s\r\n",
                      request->head.target.data, (int)request->head.target.length);
        write_chosen_fields(out, &request->head, HAS(VIA));
    } else {
        write_request(out, params, route);
    }
    if (route->hop.is_proxy && authorization && !params->peer)
        write_field(out, SPAN("Proxy-Authorization"), span_from(authorization));
    /* A request to a peer gets no Via. It may rightly come back to this node, which would take
     * its own Via for a loop. */
    if (!params->peer)
        request_write_via(out, request, head_version(&request->head));
    if (params->filter)
        params->filter->finish_request(params->filter, out, route->redirects);
    buffer_add(out, SPAN("\r\n"));
}
