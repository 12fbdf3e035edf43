/* Maps a request for one of the gateway's own addresses to a section and an upstream URL. */
#include "server/registry/gateway_route.h"

#include "server/config/registries.h"
#include "server/request/context.h"

static void read_path_on_proxy(struct gateway_route *route, struct span path)
{
    const struct config *config = proxy.config;
    struct span rest = path;
    span_skip(&rest, SPAN("/"));
    struct span name = span_first(rest, span_find(span_first(rest, span_find(rest, '?')), '/'));
    route->registry = registry_named(config, name);
    if (route->registry) {
        buffer_add_char(&route->base, '/');
        buffer_add_text(&route->base, route->registry->name);
        buffer_add(&route->path, span_after(rest, name.length));
        return;
    }
    for (size_t i = 0; i < config->registries.count; i++) {
        const struct registry_kind *kind = kind_of(&config->registries.items[i]);
        if (kind->route_unprefixed_path && kind->route_unprefixed_path(config, path, route))
            return;
    }
}

struct gateway_route gateway_route_of(const struct request *request)
{
    const struct listener *listener = request->client.listener;
    struct gateway_route route = {.registry = listener->registry};
    if (!listener->registry && !(request->targets_proxy && listener->service == SERVICE_FORWARD))
        return route;
    bool is_secure =
        listener->tls || head_lists(&request->head, FIELD_X_FORWARDED_PROTO, SPAN("https"));
    url_write_origin(&route.base,
                     &(struct url){.secure = is_secure, .authority = request->url.authority});
    if (listener->registry)
        buffer_add(&route.path, request->url.path);
    else
        read_path_on_proxy(&route, request->url.path);
    return route;
}

bool gateway_route_follow(struct gateway_route *route, struct request *request,
                          struct target *target, struct failure *failure)
{
    const struct registry_kind *kind = kind_of(route->registry);
    if (kind->adjust_route && !kind->adjust_route(proxy.config, route, failure))
        return false;
    struct buffer url = {0};
    bool is_rerouted = target_write_upstream(&url, route->registry, buffer_span(&route->path)) &&
                       request_reroute(request, buffer_span(&url));
    buffer_free(&url);
    if (is_rerouted)
        *target = target_classify(target_within(route->registry, &request->url));
    return (is_rerouted && target->registry) ||
           fail_with(failure, 403, ERROR_HTTP_REQUEST_DENIED,
                     "That path leads to no server of [registry %s]", route->registry->name);
}

void gateway_route_free(struct gateway_route *route)
{
    buffer_free(&route->base);
    buffer_free(&route->path);
    buffer_free(&route->link_parameter);
}
