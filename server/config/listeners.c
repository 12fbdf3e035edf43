#include "server/config/listeners.h"

#include <strings.h>

#include "server/config/settings.h"

static const char *const service_names[] = {
    [SERVICE_FORWARD] = "the forward proxy",
    [SERVICE_SITES] = "a site",
};

/* Returns NULL if the address is taken by another service. */
static struct listener *listener_at(struct config *config, const struct endpoint *endpoint,
                                    enum service service, const char *place)
{
    struct listeners *listeners = &config->listeners;
    struct listener *listener = listeners->items;
    while (listener < listeners->items + listeners->count &&
           !endpoints_equal(&listener->endpoint, endpoint))
        listener++;
    if (listener == listeners->items + listeners->count) {
        listeners->count++;
        *listener = (struct listener){.endpoint = *endpoint, .service = service};
    }
    if (listener->service == service)
        return listener;
    config_fail(config, place, "%s already listens on %s; choose another port",
                service_names[listener->service], endpoint->text);
    return NULL;
}

static bool add_service(struct config *config, const struct section *section,
                        const struct endpoints *endpoints, enum service service)
{
    for (size_t i = 0; i < endpoints->count; i++)
        if (!listener_at(config, &endpoints->items[i], service, place_of(section, endpoints)))
            return false;
    return true;
}

static const char *shared_host(const struct site_config *a, const struct site_config *b)
{
    for (size_t i = 0; i < a->host.count; i++)
        for (size_t j = 0; j < b->host.count; j++)
            if (strcasecmp(a->host.items[i], b->host.items[j]) == 0)
                return a->host.items[i];
    return NULL;
}

static bool join_listener(struct config *config, struct listener *listener, const struct site *site)
{
    const struct site_config *own = site->config;
    if (!listener->sites)
        listener->sites = arena_allocate(&config->arena, config->sites.count * sizeof(void *));
    for (size_t i = 0; i < listener->site_count; i++) {
        const struct site_config *other = listener->sites[i]->config;
        const char *host = shared_host(own, other);
        if (other == own)
            return true;
        if (host)
            return config_fail(config, place_of(&own->section, &own->host),
                               "[site %s] already answers for %s on %s; give [site %s] another "
                               "host or address",
                               other->section.name, host, listener->endpoint.text,
                               own->section.name);
    }
    listener->sites[listener->site_count++] = site;
    return true;
}

static bool add_site(struct config *config, const struct site *site)
{
    const struct endpoints *endpoints = &site->config->listen;
    for (size_t i = 0; i < endpoints->count; i++) {
        struct listener *listener = listener_at(config, &endpoints->items[i], SERVICE_SITES,
                                                place_of(&site->config->section, endpoints));
        if (!listener || !join_listener(config, listener, site))
            return false;
    }
    return true;
}

static size_t count_endpoints(const struct config *config)
{
    size_t count = 0;
    for (const struct section *section = config->sections; section; section = section->next) {
        for (const struct setting *setting = section->kind->settings; setting->key; setting++) {
            const void *value = (const char *)section + setting->offset;
            if (setting->type.read == read_endpoints)
                count += ((const struct endpoints *)value)->count;
        }
    }
    return count;
}

bool config_plan_listeners(struct config *config)
{
    const struct server_config *server = &config->server;
    config->listeners.items =
        arena_allocate(&config->arena, count_endpoints(config) * sizeof(struct listener));
    if (!add_service(config, &server->section, &server->listen, SERVICE_FORWARD))
        return false;
    for (size_t i = 0; i < config->sites.count; i++)
        if (!add_site(config, &config->sites.items[i]))
            return false;
    return config->listeners.count > 0 ||
           config_fail(config, place_of(&server->section, &server->listen),
                       "nothing listens; give [server] listen an address, or add a [site]");
}

const struct site *listener_find_site(const struct listener *listener, struct span host)
{
    const struct site *best = NULL;
    size_t best_fit = 0;
    for (size_t i = 0; i < listener->site_count; i++) {
        size_t fit = hosts_fit(&listener->sites[i]->config->host, host);
        if (fit > best_fit) {
            best = listener->sites[i];
            best_fit = fit;
        }
    }
    return best;
}
