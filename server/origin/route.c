/*
 * Chooses each hop of a request: a peer, one of a site's origins, the parent, or the URL's own
 * server. Also works out where a redirect leads.
 */
#include "server/origin/route.h"

#include <ctype.h>
#include <stdio.h>

#include "server/access/access.h"
#include "server/config/assets.h"
#include "server/io/loop.h"
#include "server/request/context.h"
#include "server/request/scratch.h"

enum {
    REDIRECTS_MAX = 5,
    DOWN_MS = 5000, /* how long a site's origin is avoided after a failure */
};

void route_open(struct route *route, const struct upstream_params *params)
{
    const struct detour *detour = params->detour;
    const struct url *url =
        detour && detour->url.authority.host.data ? &detour->url : &params->request->url;
    *route = (struct route){
        .request = params->request, .peer = params->peer, .first_url = url, .url = *url};
}

void route_close(struct route *route)
{
    buffer_free(&route->redirect_text);
}

/* Does the route still lead to an origin of the request's site? */
static bool is_at_site(const struct route *route)
{
    return route->request->site && (route->redirects == 0 || route->on_site);
}

/* Takes a site's origins in turn, skipping those that are marked down unless all are. */
static size_t choose_first_origin(struct site_assets *assets, size_t count)
{
    ASSERT(count > 0);
    size_t first = assets->next_origin++ % count;
    for (size_t skipped = 0; skipped < count && assets->origin_down_until_ms[first] > loop_now_ms();
         skipped++)
        first = assets->next_origin++ % count;
    return first;
}

/* Returns the Host for a site's origin, as the site's `origin_host` setting asks. */
static const struct authority *host_for_site(const struct route *route)
{
    ASSERT(route->request->site);
    enum host_choice choice = route->request->site->config->origin_host;
    bool origins_own = choice == HOST_OF_ORIGIN || (choice == HOST_AUTO && route->hop.url.secure);
    return origins_own ? &route->hop.url.authority : &route->request->url.authority;
}

static bool next_origin_of_site(struct route *route)
{
    const struct site_config *site = route->request->site->config;
    struct site_assets *assets = assets_of_site(proxy.config, route->request->site);
    ASSERT(route->tried <= site->origin.count);
    if (route->tried == site->origin.count)
        return false;
    /* A client that logs in its connection must reach the same origin each time. */
    if (route->tried == 0)
        route->first =
            route->request->client.connection_auth_id
                ? (size_t)(route->request->client.connection_auth_id % site->origin.count)
                : choose_first_origin(assets, site->origin.count);
    size_t index = (route->first + route->tried++) % site->origin.count;
    route->hop =
        (struct hop){.url = site->origin.items[index],
                     .path = span_after(route->url.path, site->strip_path ? strlen(site->path) : 0),
                     .zones = ANY_ZONE,
                     .is_configured = true,
                     .down_until_ms = &assets->origin_down_until_ms[index]};
    route->hop.host = host_for_site(route);
    return true;
}

/* Is the host localhost, or a literal address that is not public? The parent would look for such a
 * host on its own machine or network. Other names cannot be checked, since the parent resolves
 * them. */
static bool names_a_local_address(const struct authority *authority)
{
    char host[HOST_LENGTH_MAX + 1];
    struct in6_addr address;
    authority_host_text(authority, host);
    return strcmp(host, "localhost") == 0 ||
           (address_parse(host, &address) && address_zone(&address) != ZONE_OUTSIDE);
}

static bool goes_by_parent(const struct route *route)
{
    const struct server_config *server = &proxy.config->server;
    const struct request *request = route->request;
    return server->parent.url.authority.host.data &&
           request->client.listener->service != SERVICE_RELAY && !route->on_site &&
           !domains_listed(&server->parent_except, route->url.authority.host) &&
           (access_zones(request) & 1U << ZONE_LOOPBACK ||
            !names_a_local_address(&route->url.authority));
}

/* Returns the address that an intercepted client was going to, as a URL that the route holds. */
static const struct url *original_destination(struct route *route)
{
    const struct client_info *client_info = &route->request->client;
    route->destination =
        (struct url){.authority = {.host = span_from(address_format_host(client_info->destination,
                                                                         route->address_text)),
                                   .port = client_info->destination_port},
                     .path = SPAN("")};
    return &route->destination;
}

static struct hop hop_to_proxy(const struct route *route, const struct url *url)
{
    return (struct hop){.url = *url,
                        .host = &route->url.authority,
                        .path = route->url.path,
                        .is_proxy = true,
                        .peer = route->peer,
                        .zones = ANY_ZONE,
                        .is_configured = true};
}

/* Redirects the hop through the parent. The parent sees an https URL only if the client itself sent
 * that URL to us unencrypted. Any other https request goes through a tunnel. */
static void go_by_parent(struct route *route)
{
    const struct request *request = route->request;
    const struct url *parent = &proxy.config->server.parent.url;
    bool is_handed_over = request_names_url_directly(request) &&
                          !request_may_be_inspected(request) && !request->in_background;
    if (!route->url.secure || is_handed_over) {
        route->hop = hop_to_proxy(route, parent);
        return;
    }
    route->hop.via = parent;
    route->hop.is_tunnelled = route->hop.is_configured = true;
    route->hop.obeys_blocklist = false;
    route->hop.zones = ANY_ZONE;
}

/* Sets all of the next hop but its `login` and `http2`. Returns false if none is left. */
static bool choose_hop(struct route *route)
{
    const struct request *request = route->request;
    enum service service = request->client.listener->service;
    if (route->peer) {
        route->hop = hop_to_proxy(route, &route->peer->url);
        return route->tried++ == 0;
    }
    if (request->site && route->redirects == 0)
        return next_origin_of_site(route);
    /* An inspected host is dialled by its name, so that no client can choose the server whose
     * replies others will get. If that fails, the address that the client was going to is tried,
     * and must still show the host's certificate. */
    bool has_fallback = service == SERVICE_INTERCEPT_TLS && request_came_by_tunnel(request) &&
                        !route->is_cross_origin && !goes_by_parent(route);
    if (route->tried++ >= (has_fallback ? 2U : 1U))
        return false;
    bool is_own_service = route->on_site || service == SERVICE_RELAY;
    bool trusted = is_own_service || (request->is_rerouted && !route->is_cross_origin);
    route->hop = (struct hop){
        .url = {.secure = route->url.secure, .authority = route->url.authority, .path = SPAN("")},
        .host = &route->url.authority,
        .path = route->url.path,
        .zones = trusted ? ANY_ZONE : access_zones(request),
        .is_configured = trusted,
        .obeys_blocklist = !is_own_service};
    if (route->on_site)
        route->hop.host = host_for_site(route);
    if (goes_by_parent(route))
        go_by_parent(route);
    else if (has_fallback)
        route->hop.via = route->tried > 1 ? original_destination(route) : NULL;
    else if (request->client.destination_port && !route->is_cross_origin)
        route->hop.url = *original_destination(route);
    return true;
}

/* Decides whether the hop may be asked in HTTP/2, which means sharing a connection. Without TLS
 * there is no way to offer HTTP/2, so it is used only if the site says that its origin speaks
 * it. */
static enum origin_http2 choose_http2(const struct route *route)
{
    const struct request *request = route->request;
    const struct hop *hop = &route->hop;
    enum origin_http2 choice = is_at_site(route) ? request->site->config->origin_http2
                               : proxy.config->server.origin_http2 ? HTTP2_OFFERED
                                                                   : HTTP2_NEVER;
    bool needs_own_connection = request->upgrades || hop->login ||
                                request->method == METHOD_CONNECT ||
                                (hop->via && !hop->is_tunnelled);
    if (route->needs_http1 || needs_own_connection || hop->is_proxy)
        return HTTP2_NEVER;
    return choice == HTTP2_OFFERED && !hop->url.secure ? HTTP2_NEVER : choice;
}

bool route_next(struct route *route)
{
    bool found = choose_hop(route);
    route->hop.login = route->is_cross_origin ? 0 : route->request->client.connection_auth_id;
    route->hop.http2 = choose_http2(route);
    return found;
}

void route_mark_hop_down(const struct route *route)
{
    if (route->hop.down_until_ms)
        *route->hop.down_until_ms = loop_now_ms() + DOWN_MS;
}

/* Percent-encodes blanks and control characters, which no request line may hold. Servers put file
 * names into Location unencoded, and browsers follow such redirects. */
static void encode_location(struct buffer *out, struct span location)
{
    for (size_t i = 0; i < location.length; i++)
        if (is_blank(location.data[i]) || iscntrl((unsigned char)location.data[i]))
            buffer_printf(out, "%%%02X", (unsigned)location.data[i]);
        else
            buffer_add_char(out, location.data[i]);
}

/* Writes the absolute URL of `location`, taken relative to what the present hop was asked for.
 * Returns false if that is no valid URL. */
static bool resolve(const struct route *route, struct span location, struct buffer *out)
{
    const struct hop *hop = &route->hop;
    bool at_site = is_at_site(route);
    struct buffer path = {0};
    buffer_add(&path, hop->url.path);
    url_write_path(&path, &(struct url){.path = hop->path});
    struct url base = at_site ? hop->url : route->url;
    base.path = buffer_span(&path);
    SCRATCH_BUFFER(encoded);
    encode_location(encoded, location);
    struct url url;
    bool sound =
        url_resolve(out, &base, buffer_span(encoded)) && !url_parse(buffer_span(out), &url);
    /* An origin that was sent the site's public name may redirect to that name, meaning itself. */
    if (sound && at_site && url_same_origin(&url, &route->request->url)) {
        path.length = 0;
        buffer_add(&path, url.path);
        base.path = buffer_span(&path);
        out->length = 0;
        url_write(out, &base);
    }
    buffer_free(&path);
    return sound;
}

bool route_redirect(struct route *route, struct span location, struct failure *failure)
{
    ASSERT(route->redirects <= REDIRECTS_MAX && !route->peer);
    struct buffer text = {0};
    struct url url;
    if (route->redirects == REDIRECTS_MAX || !resolve(route, location, &text) ||
        url_parse(buffer_span(&text), &url)) {
        buffer_free(&text);
        return fail_with(failure, 502, ERROR_HTTP_PROTOCOL_ERROR, "The origin's redirects %s",
                         route->redirects == REDIRECTS_MAX ? "go on for more than five steps"
                                                           : "lead to no URL that can be fetched");
    }
    route->on_site = is_at_site(route) && url_same_origin(&url, &route->hop.url);
    route->is_cross_origin |=
        !route->on_site && (route->request->site || !url_same_origin(&url, route->first_url));
    route->url = url;
    route->redirects++;
    route->tried = 0;
    buffer_free(&route->redirect_text);
    route->redirect_text = text;
    return (route->on_site || access_admits_redirect(route->request, &route->url, failure)) &&
           route_next(route);
}
