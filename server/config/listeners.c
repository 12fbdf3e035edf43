/* Builds the list of listeners from all the sections, and finds the site for a request. */
#include "server/config/listeners.h"

#include <strings.h>

#include "server/config/settings.h"
#include "shm/base/array.h"

static const char *const service_names[] = {
    [SERVICE_FORWARD] = "the forward proxy",
    [SERVICE_INTERCEPT] = "[server] intercept",
    [SERVICE_SITES] = "a site without TLS",
    [SERVICE_TLS_SITES] = "a site with TLS",
    [SERVICE_RELAY] = "a [forward]",
    [SERVICE_METRICS] = "[server] metrics",
    [SERVICE_REGISTRY] = "a [registry]",
    [SERVICE_PEERS] = "[cluster] listen",
    [SERVICE_INTERCEPT_TLS] = "[server] intercept_tls",
};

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

/* Finds or adds the listener for `endpoint`. Returns NULL, with `config->error` set, if another
 * service, relay or registry already has the address. */
static struct listener *listener_at(struct config *config, const struct endpoint *endpoint,
                                    enum service service, const char *place)
{
    struct listeners *listeners = &config->listeners;
    struct listener *listener = listeners->items;
    while (listener < listeners->items + listeners->count &&
           !endpoints_equal(&listener->endpoint, endpoint))
        listener++;
    if (listener == listeners->items + listeners->count)
        ARRAY_APPEND_WITHIN(listeners->items, listeners->count, count_endpoints(config)) =
            (struct listener){.endpoint = *endpoint, .service = service};
    if (listener->service == service && !listener->destination.port && !listener->registry)
        return listener;
    config_fail(config, place, "%s already listens on %s; choose another port",
                service_names[listener->service], endpoint->text);
    return NULL;
}

static bool add_service(struct config *config, const struct section *section,
                        const struct endpoints *endpoints, enum service service)
{
    for (size_t i = 0; i < endpoints->count; i++) {
        struct listener *listener =
            listener_at(config, &endpoints->items[i], service, place_of(section, endpoints));
        if (!listener)
            return false;
        listener->forbids_http2 = !config->server.http2 || service == SERVICE_PEERS;
    }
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
        if (host && strcmp(own->path, other->path) == 0)
            return config_fail(config, place_of(&own->section, &own->host),
                               "[site %s] already answers for %s on %s; give [site %s] another "
                               "host, path or address",
                               other->section.name, host, listener->endpoint.text,
                               own->section.name);
    }
    ARRAY_APPEND_WITHIN(listener->sites, listener->site_count, config->sites.count) = site;
    listener->forbids_http2 |= !own->http2;
    listener->has_paths |= own->path[0] != '\0';
    return true;
}

static bool add_site_at(struct config *config, const struct site *site,
                        const struct endpoints *endpoints, enum service service)
{
    for (size_t i = 0; i < endpoints->count; i++) {
        struct listener *listener = listener_at(config, &endpoints->items[i], service,
                                                place_of(&site->config->section, endpoints));
        if (!listener || !join_listener(config, listener, site))
            return false;
    }
    return true;
}

static bool add_relay(struct config *config, const struct forward_config *relay)
{
    const struct section *section = &relay->section;
    struct authority to;
    if (!relay->to || authority_parse(span_from(relay->to), &to) || to.port == 0 ||
        relay->listen.count == 0)
        return config_fail(config, place_of(section, &relay->to),
                           "[forward %s] needs listen and to, as in to = db.example:5432",
                           section->name);
    for (size_t i = 0; i < relay->listen.count; i++) {
        struct listener *listener = listener_at(config, &relay->listen.items[i], SERVICE_RELAY,
                                                place_of(section, &relay->listen));
        if (!listener)
            return false;
        listener->destination = to;
    }
    return true;
}

static bool add_registry(struct config *config, const struct registry *registry)
{
    const struct registry_config *own = registry->config;
    for (size_t i = 0; i < own->listen.count; i++) {
        struct listener *listener = listener_at(config, &own->listen.items[i], SERVICE_REGISTRY,
                                                place_of(&own->section, &own->listen));
        if (!listener)
            return false;
        listener->registry = registry;
        listener->forbids_http2 = !own->http2;
    }
    return true;
}

bool config_plan_listeners(struct config *config)
{
    const struct server_config *server = &config->server;
    config->listeners.items =
        arena_allocate(&config->arena, count_endpoints(config) * sizeof(struct listener));
    if (!add_service(config, &server->section, &server->listen, SERVICE_FORWARD) ||
        !add_service(config, &server->section, &server->intercept, SERVICE_INTERCEPT) ||
        !add_service(config, &server->section, &server->intercept_tls, SERVICE_INTERCEPT_TLS) ||
        !add_service(config, &server->section, &server->metrics, SERVICE_METRICS) ||
        (config_is_clustered(config) &&
         !add_service(config, &config->cluster.section, &config->cluster.listen, SERVICE_PEERS)))
        return false;
    for (const struct section *section = config->sections; section; section = section->next) {
        const void *whole = section;
        if (section->kind->id == SECTION_forward && !add_relay(config, whole))
            return false;
    }
    for (size_t i = 0; i < config->sites.count; i++) {
        const struct site *site = &config->sites.items[i];
        enum service service = site->config->certificate ? SERVICE_TLS_SITES : SERVICE_SITES;
        if (!add_site_at(config, site, &site->config->listen, service) ||
            !add_site_at(config, site, &site->config->plain_listen, SERVICE_SITES))
            return false;
    }
    for (size_t i = 0; i < config->registries.count; i++)
        if (!add_registry(config, &config->registries.items[i]))
            return false;
    return config->listeners.count > 0 ||
           config_fail(config, place_of(&server->section, &server->listen),
                       "nothing listens; give [server] listen an address, or add a [site]");
}

/* "/api" fits "/api/a" and "/api?a", but not "/apiary". */
static bool path_fits(const char *prefix, struct span path)
{
    size_t length = strlen(prefix);
    return !path.data || length == 0 ||
           (span_starts_with(path, span_from(prefix)) &&
            (path.length == length || strchr("/?", path.data[length])));
}

const struct site *listener_find_site(const struct listener *listener, struct span host,
                                      struct span path)
{
    const struct site *best = NULL;
    size_t best_fit = 0;
    for (size_t i = 0; i < listener->site_count; i++) {
        const struct site_config *site = listener->sites[i]->config;
        size_t fit = path_fits(site->path, path) ? hosts_fit(&site->host, host) : 0;
        /* The host decides, and the length of the path only breaks ties. */
        fit = fit ? (fit << 24) + strlen(site->path) : 0;
        if (fit > best_fit) {
            best = listener->sites[i];
            best_fit = fit;
        }
    }
    return best;
}

uint32_t config_likely_scope(const struct config *config, const struct url *url)
{
    uint32_t scope = 0;
    for (size_t i = 0; i < config->listeners.count; i++) {
        const struct listener *listener = &config->listeners.items[i];
        const struct site *site = listener_find_site(listener, url->authority.host, url->path);
        if (site && (listener->endpoint.port == url_port(url) ||
                     hosts_fit(&site->config->host, url->authority.host) > 1))
            return site->scope;
        scope = site && config->server.listen.count == 0 ? site->scope : scope;
    }
    return scope;
}
