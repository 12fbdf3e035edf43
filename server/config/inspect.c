#include "server/config/inspect.h"

#include <unistd.h>

#include "server/config/settings.h"

enum {
    HOSTS_MAX = 500
};

static const char *fault_of(const char *host)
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
    authority_host_text(&(struct authority){span_at_most(span_from(written), HOST_LENGTH_MAX)},
                        host);
    if (fault_of(host))
        return config_fail(config, place, "\"%.80s\" cannot be inspected: %s", written,
                           fault_of(host));
    for (size_t i = 0; i < hosts->count; i++)
        if (strcmp(hosts->items[i], host) == 0)
            return true;
    if (hosts->count == HOSTS_MAX)
        return config_fail(config, place,
                           "more than %d hosts cannot be inspected; a star covers a domain's",
                           HOSTS_MAX);
    hosts->items[hosts->count++] = host;
    return true;
}

bool inspect_check(struct config *config)
{
    const struct words *written = &config->inspect.hosts;
    config->inspected.items = arena_allocate(&config->arena, HOSTS_MAX * sizeof(char *));
    for (size_t i = 0; i < written->count; i++)
        if (!add_host(config, written->items[i]))
            return false;
    return true;
}

size_t inspect_find_host(const struct config *config, const struct authority *authority)
{
    char host[HOST_LENGTH_MAX + 1];
    authority_host_text(&(struct authority){host_without_dot(authority->host)}, host);
    const char *domain = host[0] == '.' ? NULL : strchr(host, '.');
    for (size_t i = 0; i < config->inspected.count; i++) {
        const char *pattern = config->inspected.items[i];
        if (pattern[0] == '*' ? domain && strcmp(pattern + 1, domain) == 0
                              : strcmp(pattern, host) == 0)
            return i;
    }
    return SIZE_MAX;
}

/* One that lies beside the file stays in use when a state folder is set later. */
const char *inspect_authority_path(struct config *config)
{
    const char *name = config->inspect.authority;
    const char *beside =
        arena_printf(&config->arena, "%s%s", name[0] == '/' ? "" : config->folder, name);
    if (name[0] == '/' || !config->server.state || access(beside, F_OK) == 0)
        return beside;
    return arena_printf(&config->arena, "%s/%s", config->server.state, name);
}
