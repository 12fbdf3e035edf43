#include "server/proxy/access.h"

#include "server/io/address.h"
#include "server/proxy/proxy.h"

#define DENIED "http_request_denied"

static bool caller_is_in(const struct request *request, const struct networks *networks,
                         const char *key, struct failure *failure)
{
    char text[INET6_ADDRSTRLEN];
    return networks_contain(networks, &request->caller.address) ||
           fail_with(failure, 403, DENIED, "Your address, %s, is not in [access] %s",
                     address_format(request->caller.address, text), key);
}

static bool admits_forward(const struct request *request, struct failure *failure)
{
    const struct access_config *access = &proxy.config->access;
    uint16_t port = url_port(&request->url);
    if (!caller_is_in(request, &access->allow, "allow", failure))
        return false;
    if (request->method == METHOD_CONNECT && !ports_contain(&access->connect_ports, port))
        return fail_with(failure, 403, DENIED, "Port %u is not in [access] connect_ports", port);
    return true;
}

static bool admits_to_site(const struct request *request, struct failure *failure)
{
    const struct urls *origins = &request->site->config->origin;
    for (size_t i = 0; i < origins->count; i++)
        if (origins->items[i].path.length > 0 && path_climbs(request->url.path))
            return fail_with(failure, 400, DENIED, "The path may not hold \"..\"");
    return true;
}

bool access_admits(const struct request *request, struct failure *failure)
{
    if (request->method == METHOD_PURGE)
        return caller_is_in(request, &proxy.config->access.purge, "purge", failure);
    if (!(request->site ? admits_to_site(request, failure) : admits_forward(request, failure)))
        return false;
    return !request_is_looping(request) ||
           fail_with(failure, 502, "proxy_loop_detected",
                     "The request has come back to this proxy, and would go round for ever");
}
