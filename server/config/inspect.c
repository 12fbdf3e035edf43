/* Checks the hosts to inspect, and matches a host against them. */
#include "server/config/inspect.h"

#include <unistd.h>

#include "server/config/settings.h"
#include "shm/base/array.h"

enum {
    HOSTS_MAX = 500
};

static const char *why_not_inspectable(const char *host)
{
    if (strcmp(host, "*") == 0)
        return "name each host or domain, since the authority must not be able to pass for all";
    if (host[0] == '*' && !strchr(host + strlen("*."), '.'))
        return "clients take a star only before two labels or more, as in *.example.org";
    bool has_empty_label = host[0] == '.' || strstr(host, "..") || host[strlen(host) - 1] == '.';
    return has_empty_label || strchr(host, '~') ? "no certificate can have that name" : NULL;
}

static bool add_host(struct config *config, const char *written)
{
    struct words *hosts = &config->inspected;
    const char *place = place_of(&config->inspect.section, &config->inspect.hosts);
    char *host = arena_allocate(&config->arena, HOST_LENGTH_MAX + 1);
    authority_host_text(
        &(struct authority){.host = span_at_most(span_from(written), HOST_LENGTH_MAX)}, host);
    if (why_not_inspectable(host))
        return config_fail(config, place, "\"%.80s\" cannot be inspected: %s", written,
                           why_not_inspectable(host));
    for (size_t i = 0; i < hosts->count; i++)
        if (strcmp(hosts->items[i], host) == 0)
            return true;
    if (hosts->count == HOSTS_MAX)
        return config_fail(config, place,
                           "more than %d hosts cannot be inspected; a star covers a domain's",
                           HOSTS_MAX);
    ARRAY_APPEND_WITHIN(hosts->items, hosts->count, HOSTS_MAX) = host;
    return true;
}

static bool add_hosts_of_registries(struct config *config)
{
    if (config->registries.count == 0)
        return config_fail(
            config, place_of(&config->inspect.section, &config->inspect.hosts),
            "\"registries\" stands for the hosts of each [registry], and there is none");
    for (size_t i = 0; i < config->registries.count; i++) {
        const struct urls *servers = &config->registries.items[i].servers;
        for (const struct url *server = servers->items; server < servers->items + servers->count;
             server++)
            if (server->secure &&
                !add_host(config,
                          arena_printf(&config->arena, "%.*s",
                                       SPAN_ARGS(host_without_dot(server->authority.host)))))
                return false;
    }
    return true;
}

bool inspect_check(struct config *config)
{
    const struct words *written = &config->inspect.hosts;
    config->inspected.items = arena_allocate(&config->arena, HOSTS_MAX * sizeof(char *));
    for (size_t i = 0; i < written->count; i++)
        if (strcasecmp(written->items[i], "registries") == 0 ? !add_hosts_of_registries(config)
                                                             : !add_host(config, written->items[i]))
            return false;
    return true;
}

size_t inspect_find_host(const struct config *config, const struct authority *authority)
{
    char host[HOST_LENGTH_MAX + 1];
    authority_host_text(&(struct authority){.host = host_without_dot(authority->host)}, host);
    const char *domain = host[0] == '.' ? NULL : strchr(host, '.');
    for (size_t i = 0; i < config->inspected.count; i++) {
        const char *pattern = config->inspected.items[i];
        if (pattern[0] == '*' ? domain && strcmp(pattern + 1, domain) == 0
                              : strcmp(pattern, host) == 0)
            return i;
    }
    return SIZE_MAX;
}

/* A file beside cachectl.conf stays in use even if a state folder is configured later. */
const char *inspect_authority_path(struct config *config)
{
    const char *name = config->inspect.authority;
    const char *beside =
        arena_printf(&config->arena, "%s%s", name[0] == '/' ? "" : config->folder, name);
    if (name[0] == '/' || !config->server.state || access(beside, F_OK) == 0)
        return beside;
    return arena_printf(&config->arena, "%s/%s", config->server.state, name);
}
