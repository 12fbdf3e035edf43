#include "server/request/virtual_listener.h"

#include "server/io/memory.h"
#include "server/request/context.h"

#define ENDPOINT_TEXT "localhost"

struct site_listeners {
    const struct site *site;
    struct listener plain, secure;
};

static struct site_listeners *of_sites; /* a pair for each site of the configuration */

const struct listener *virtual_listener_for(uint32_t scope, struct span url)
{
    static const struct listener forward = {.endpoint.text = ENDPOINT_TEXT,
                                            .service = SERVICE_FORWARD};
    const struct sites *sites = &proxy.config->sites;
    size_t index = 0;
    while (index < sites->count && sites->items[index].scope != scope)
        index++;
    if (index == sites->count)
        return scope_is_forward(scope) ? &forward : NULL;
    if (!of_sites)
        of_sites = must_allocate(sites->count * sizeof *of_sites);
    struct site_listeners *own = &of_sites[index];
    own->site = &sites->items[index];
    own->plain = own->secure = (struct listener){.endpoint.text = ENDPOINT_TEXT,
                                                 .service = SERVICE_SITES,
                                                 .site_count = 1,
                                                 .sites = &own->site,
                                                 .has_paths = own->site->config->path[0] != '\0'};
    own->secure.service = SERVICE_TLS_SITES;
    return span_skip(&url, SPAN("https://")) ? &own->secure : &own->plain;
}

const struct listener *virtual_intercept_listener(void)
{
    static const struct listener intercept = {.endpoint.text = ENDPOINT_TEXT,
                                              .service = SERVICE_INTERCEPT};
    return &intercept;
}
