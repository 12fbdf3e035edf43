/*
 * Clients of images put /v2/ first on any address, and name a registry in two ways. One that pulls
 * PROXY/NAME/REPOSITORY takes the section's name for a part of the repository's. containerd, using
 * a mirror, names the registry that it wants, its namespace, in the query: ?ns=docker.io.
 */
#include "server/registry/kinds/oci_route.h"

#include "server/config/registries.h"
#include "server/request/scratch.h"

/* After /v2/ on the proxy's address, this leads to the token service. No repository has
 * the name. */
#define LOGIN_FOLDER "_login"

static bool is_docker_hub(const struct url *server)
{
    return span_matches(server->authority.host, SPAN("registry-1.docker.io"));
}

void oci_write_namespace(struct buffer *out, const struct registry *registry)
{
    if (is_docker_hub(registry->servers.items))
        buffer_add(out, SPAN("docker.io"));
    else
        url_write_authority(out, registry->servers.items);
}

enum namespace_fit {
    FIT_NONE,
    FIT_HOST,   /* the namespace has no port, and the upstream an unusual one */
    FIT_LISTED, /* in `namespaces` */
    FIT_EXACT,
};

static enum namespace_fit fit_of_server(const struct url *server, const struct authority *wanted)
{
    bool is_alias = is_docker_hub(server) && span_matches(wanted->host, SPAN("docker.io"));
    if (!is_alias && !span_matches(server->authority.host, wanted->host))
        return FIT_NONE;
    uint16_t port = wanted->port ? wanted->port : server->secure ? 443 : 80;
    return port == url_port(server) ? FIT_EXACT : wanted->port ? FIT_NONE : FIT_HOST;
}

/* Says how well a section matches `namespace`, which is still percent-encoded. */
static enum namespace_fit fit_of(const struct registry *registry, struct span namespace)
{
    SCRATCH_BUFFER(decoded);
    struct authority wanted;
    while (namespace.length > 0)
        buffer_add_char(decoded, url_next_decoded(&namespace));
    if (kind_of(registry) != &oci_kind || authority_parse(buffer_span(decoded), &wanted))
        return FIT_NONE;
    const struct authorities *listed = &registry->config->namespaces;
    enum namespace_fit best = FIT_NONE;
    for (size_t i = 0; i < listed->count; i++)
        if (span_matches(listed->items[i].host, wanted.host) &&
            listed->items[i].port == wanted.port)
            best = FIT_LISTED;
    for (size_t i = 0; i < registry->mirror_count; i++) {
        enum namespace_fit fit = fit_of_server(&registry->servers.items[i], &wanted);
        best = fit > best ? fit : best;
    }
    return best;
}

/* Returns the section that best matches `namespace`, or NULL. In a tie `preferred` wins, which may
 * be NULL. */
static const struct registry *section_for(const struct config *config, struct span namespace,
                                          const struct registry *preferred)
{
    enum namespace_fit best = preferred ? fit_of(preferred, namespace) : FIT_NONE;
    const struct registry *found = best ? preferred : NULL;
    for (size_t i = 0; i < config->registries.count; i++) {
        enum namespace_fit fit = fit_of(&config->registries.items[i], namespace);
        found = fit > best ? &config->registries.items[i] : found;
        best = fit > best ? fit : best;
    }
    return found;
}

/* Returns the `ns` parameter of the path's query, which may be empty. */
static struct span namespace_in(struct span path)
{
    for (span_cut(&path, '?'); path.length > 0;) {
        struct span pair = span_cut(&path, '&');
        if (span_skip(&pair, SPAN("ns=")))
            return pair;
    }
    return SPAN("");
}

/* An upstream that is asked for another's images may be a mirror of several registries. So only
 * its own name is left out. Any other namespace stays in the URL, and in a tag's cache key. */
void oci_write_plain_path(struct buffer *out, const struct registry *registry, struct span path)
{
    struct span namespace = namespace_in(path);
    enum namespace_fit fit = namespace.length > 0 ? fit_of(registry, namespace) : FIT_EXACT;
    if (fit == FIT_EXACT || fit == FIT_HOST)
        kind_write_unrouted(out, registry, path);
    else
        buffer_add(out, path);
}

bool oci_adjust_route(const struct config *config, struct gateway_route *route,
                      struct failure *failure)
{
    const struct registry *addressed = route->registry;
    struct span path = buffer_span(&route->path);
    struct span namespace = namespace_in(path);
    if (namespace.length > 0 && !(route->registry = section_for(config, namespace, addressed)))
        return fail_with(failure, 404, ERROR_DESTINATION_NOT_FOUND,
                         "No [registry] here stands for %.*s; add one, or list that name in the "
                         "namespaces of one",
                         SPAN_ARGS(span_at_most(namespace, 100)));
    if (route->registry != addressed)
        buffer_printf(&route->link_parameter, "ns=%.*s", SPAN_ARGS(namespace));
    struct span repository = kind_classify(route->registry, path).package;
    struct buffer adjusted = {0};
    /* Clients add Docker Hub's "library/" only when they know that they are talking to it. */
    if (is_docker_hub(route->registry->servers.items) && repository.length > 0 &&
        !span_contains(repository, '/') && span_skip(&path, SPAN("/v2/")))
        buffer_add(&adjusted, SPAN("/v2/library/"));
    oci_write_plain_path(&adjusted, route->registry, path);
    buffer_free(&route->path);
    route->path = adjusted;
    return true;
}

/* Like span_skip(), for a text that may be percent-encoded. */
static bool skip_decoded(struct span *text, const char *prefix)
{
    struct span rest = *text;
    for (; *prefix; prefix++)
        if (rest.length == 0 || url_next_decoded(&rest) != *prefix)
            return false;
    *text = rest;
    return true;
}

static bool is_single_word(struct span repository)
{
    while (repository.length > 0)
        if (url_next_decoded(&repository) == '/')
            return false;
    return true;
}

/* A client asks for a token for NAME/REPOSITORY, which the upstream knows as REPOSITORY. */
static void write_parameter(struct buffer *out, struct span pair, const struct registry *registry)
{
    struct span rest = pair;
    bool names_repository =
        skip_decoded(&rest, "scope=repository:") || skip_decoded(&rest, "from=");
    struct span start = span_first(pair, pair.length - rest.length);
    if (!names_repository || !skip_decoded(&rest, registry->name) || !skip_decoded(&rest, "/")) {
        buffer_add(out, pair);
        return;
    }
    bool is_official = is_docker_hub(registry->servers.items) && is_single_word(rest);
    buffer_printf(out, "%.*s%s%.*s", SPAN_ARGS(start), is_official ? "library%2F" : "",
                  SPAN_ARGS(rest));
}

static void set_route(struct gateway_route *route, const struct registry *registry,
                      const char *root, struct span path)
{
    route->registry = registry;
    buffer_add_text(&route->path, root);
    buffer_add(&route->path, span_cut(&path, '?'));
    for (char joint = '?'; path.length > 0; joint = '&') {
        buffer_add_char(&route->path, joint);
        write_parameter(&route->path, span_cut(&path, '&'), registry);
    }
}

bool oci_route_unprefixed_path(const struct config *config, struct span path,
                               struct gateway_route *route)
{
    if (!span_skip(&path, SPAN("/v2/")))
        return false;
    const struct registry *first = NULL;
    size_t count = 0;
    for (size_t i = config->registries.count; i-- > 0;) {
        if (kind_of(&config->registries.items[i]) == &oci_kind) {
            first = &config->registries.items[i];
            count++;
        }
    }
    struct span name = span_first(path, span_find(path, '/'));
    const struct registry *named = registry_named(config, name);
    struct span namespace = namespace_in(path);
    /* A client has one login for an address, and would give it to each registry there. So it can
     * log in at the proxy's address only if that has a single section for images. */
    if (count > 0 && span_find(path, '?') == 0) {
        route->ping_scope = count == 1 ? PING_SHARED_ADDRESS : PING_NO_LOGIN;
        buffer_add(&route->base, SPAN("/v2/" LOGIN_FOLDER));
        set_route(route, first, "/v2/", path);
    } else if (count == 1 && span_equals(name, SPAN(LOGIN_FOLDER))) {
        buffer_add(&route->base, SPAN("/v2/" LOGIN_FOLDER));
        set_route(route, first, "", span_after(path, name.length));
    } else if (named && kind_of(named) == &oci_kind) {
        buffer_printf(&route->base, "/%s", named->name);
        set_route(route, named, "/v2", span_after(path, name.length));
    } else if (count > 0 && namespace.length > 0) {
        named = section_for(config, namespace, NULL);
        set_route(route, named ? named : first, "/v2/", path);
        buffer_printf(&route->base, "/%s", route->registry->name);
    }
    return route->registry != NULL;
}
