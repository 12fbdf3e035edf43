/* Checks a request's client, port, host and rule against the configuration. */
#include "server/access/access.h"

#include "server/config/assets.h"
#include "server/config/inspect.h"
#include "server/config/rules.h"
#include "server/io/address.h"
#include "server/request/context.h"
#include "server/request/scratch.h"

#define DENIED ERROR_HTTP_REQUEST_DENIED

static bool refuse_client(const struct request *request, const char *how, struct failure *failure)
{
    char text[INET6_ADDRSTRLEN];
    return fail_with(failure, 403, DENIED, "Your address, %s, is %s",
                     address_format(request->client.address, text), how);
}

/* Does the request go out to a server of the client's choice, or to a registry? Requests to a site
 * are open to all but [access] deny. */
static bool is_gateway_traffic(const struct request *request)
{
    enum service service = request->client.listener->service;
    return service == SERVICE_FORWARD || service == SERVICE_INTERCEPT ||
           service == SERVICE_INTERCEPT_TLS || service == SERVICE_REGISTRY;
}

bool access_admits_client(const struct request *request, struct failure *failure)
{
    const struct access_config *access = &proxy.config->access;
    const struct in6_addr *address = &request->client.address;
    if (networks_contain(&access->deny, address))
        return refuse_client(request, "in [access] deny", failure);
    if (request->method == METHOD_PURGE)
        return networks_contain(&access->purge, address) ||
               refuse_client(request, "not in [access] purge", failure);
    /* A downstream cache has already checked its client against its own [access] allow. */
    return !is_gateway_traffic(request) || request_is_preadmitted(request) ||
           networks_contain(&access->allow, address) ||
           refuse_client(request, "not in [access] allow", failure);
}

bool access_needs_login(const struct request *request)
{
    return proxy.config->assets->users && request->client.listener->service == SERVICE_FORWARD &&
           !request->targets_proxy && request->method != METHOD_PURGE &&
           !request_is_preadmitted(request) && !request->client.user &&
           !request->targeted_proxy_before_reroute;
}

static bool port_is_allowed(uint16_t port, bool tunnel, struct failure *failure)
{
    const struct access_config *access = &proxy.config->access;
    return ports_contain(tunnel ? &access->connect_ports : &access->ports, port) ||
           fail_with(failure, 403, DENIED, "Port %u is not in [access] %s", port,
                     tunnel ? "connect_ports" : "ports");
}

static bool host_is_allowed(const struct authority *authority, bool for_gateway,
                            struct failure *failure)
{
    const struct assets *assets = proxy.config->assets;
    if (assets->blocklist && domains_cover(assets->blocklist, authority))
        return fail_with(failure, 403, DENIED,
                         "%.*s is blocked: it is on this gateway's block list",
                         SPAN_ARGS(authority->host));
    if (assets->allowlist && for_gateway && !domains_cover(assets->allowlist, authority))
        return fail_with(failure, 403, DENIED,
                         "%.*s is blocked: it is not on this gateway's allow list",
                         SPAN_ARGS(authority->host));
    return true;
}

static bool rule_allows(const struct rule_config *rule, struct failure *failure)
{
    return !rule->block ||
           fail_with(failure, 403, DENIED, "This URL is blocked by the gateway's rule \"%s\"",
                     rule->section.name);
}

static bool admits_url(const struct request *request, const struct url *url,
                       const struct rule_config *rule, struct failure *failure)
{
    /* The port of the request's own URL needs no check if it was admitted with the tunnel, or was
     * chosen by the operator or the firewall. A redirect's port always does. */
    bool is_port_settled =
        url == &request->url && (!request_names_url_directly(request) ||
                                 request->client.listener->service == SERVICE_INTERCEPT_TLS);
    return (is_port_settled ||
            port_is_allowed(url_port(url), request->method == METHOD_CONNECT, failure)) &&
           host_is_allowed(&url->authority, is_gateway_traffic(request), failure) &&
           rule_allows(rule, failure);
}

static const struct rule_config *rule_of(const struct url *url)
{
    SCRATCH_BUFFER(key);
    url_write(key, url);
    return rules_apply_configured(proxy.config, key);
}

bool access_admits_redirect(const struct request *request, const struct url *url,
                            struct failure *failure)
{
    return admits_url(request, url, rule_of(url), failure);
}

bool access_admits_configured_url(const struct url *url, struct failure *failure)
{
    return host_is_allowed(&url->authority, true, failure) && rule_allows(rule_of(url), failure);
}

bool access_url_is_allowed(const struct url *url, const struct rule_config *rule, bool for_gateway,
                           struct failure *failure)
{
    if (for_gateway) {
        /* A client can reach an https URL through a tunnel as well as by a plain request. */
        uint16_t port = url_port(url);
        bool can_tunnel = url->secure && port_is_allowed(port, true, failure);
        if (!can_tunnel && !port_is_allowed(port, false, failure))
            return false;
        if (!host_is_allowed(&url->authority, true, failure))
            return false;
    }
    return rule_allows(rule, failure);
}

static bool admits_to_site(const struct request *request, struct failure *failure)
{
    const struct site_config *site = request->site->config;
    /* Where a site covers only some paths, ".." could lead out of them at the origin. */
    bool confined = request->client.listener->has_paths;
    for (size_t i = 0; i < site->origin.count; i++)
        confined |= site->origin.items[i].path.length > 0;
    if (confined && path_has_dot_dot(request->url.path))
        return fail_with(failure, 400, DENIED, "The path may not hold \"..\"");
    return rule_allows(request->rule, failure);
}

bool access_admits_request(const struct request *request, struct failure *failure)
{
    if (request->targets_proxy || request->method == METHOD_PURGE)
        return true;
    if ((request->site && !admits_to_site(request, failure)) ||
        (is_gateway_traffic(request) &&
         !admits_url(request, &request->url, request->rule, failure)))
        return false;
    return !request_is_looping(request) ||
           fail_with(failure, 502, ERROR_PROXY_LOOP_DETECTED,
                     "The request has come back to this proxy, and would go round for ever");
}

bool access_inspects(const struct request *request)
{
    const struct config *config = proxy.config;
    return request->method == METHOD_CONNECT && config->assets->certificates.count > 0 &&
           is_gateway_traffic(request) && !request->client.cannot_be_inspected &&
           !request_is_preadmitted(request) &&
           networks_contain(&config->inspect.clients, &request->client.address) &&
           inspect_find_host(config, &request->url.authority) != SIZE_MAX &&
           time(NULL) < config->assets->certificates.ends_at;
}

unsigned access_zones(const struct request *request)
{
    const struct access_config *access = &proxy.config->access;
    if (request_is_preadmitted(request))
        return request->client.zones;
    return 1U << ZONE_OUTSIDE |
           (unsigned)networks_contain(&access->loopback, &request->client.address)
               << ZONE_LOOPBACK |
           (unsigned)networks_contain(&access->link_local, &request->client.address)
               << ZONE_LINK_LOCAL;
}

bool access_blocks_address(const struct in6_addr *address)
{
    const struct domains *blocklist = proxy.config->assets->blocklist;
    return blocklist && domains_cover_address(blocklist, address);
}
