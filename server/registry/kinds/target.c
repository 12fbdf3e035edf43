/* Finds the server that a URL belongs to, and writes the URL's key and its other forms. */
#include "server/registry/kinds/target.h"

#include "server/request/scratch.h"
#include "shm/base/assertion.h"

static bool is_under(const struct url *server, const struct url *url)
{
    struct span prefix = server->path;
    return url_same_origin(server, url) && span_starts_with(url->path, prefix) &&
           (url->path.length == prefix.length || strchr("/?", url->path.data[prefix.length]));
}

static struct target find_server(const struct registry *registry, size_t count,
                                 const struct url *url)
{
    struct target target = {.path = path_ordinary()};
    for (size_t best = 0; count-- > 0; registry++) {
        for (size_t i = 0; i < registry->servers.count; i++) {
            const struct url *server = &registry->servers.items[i];
            size_t fit = 2 * server->path.length + 1 + (i < registry->mirror_count);
            if (fit > best && is_under(server, url)) {
                target.registry = registry;
                target.server = i;
                target.rest = span_after(url->path, server->path.length);
                best = fit;
            }
        }
    }
    if (target.registry && path_has_dot_dot(url->path))
        target.registry = NULL;
    return target;
}

struct target target_within(const struct registry *registry, const struct url *url)
{
    return find_server(registry, 1, url);
}

struct target target_among_all(const struct config *config, const struct url *url)
{
    return find_server(config->registries.items, config->registries.count, url);
}

struct target target_classify(struct target target)
{
    if (target.registry)
        target.path = kind_classify(target.registry, target.rest);
    return target;
}

static void write_server(struct buffer *out, const struct url *server)
{
    url_write_origin(out, server);
    buffer_add(out, server->path);
}

/* Mirrors are seldom in step, so each keeps its own indexes. */
static const struct url *server_of_key(const struct target *target)
{
    ASSERT(target->server < target->registry->servers.count);
    bool is_shared = target_is_on_upstream(target) && target->path.class != PATH_INDEX;
    return &target->registry->servers.items[is_shared ? 0 : target->server];
}

void target_write_url(struct buffer *out, const struct target *target)
{
    write_server(out, &target->registry->servers.items[target->server]);
    url_write_path(out, &(struct url){.path = target->rest});
}

void target_write_canonical_url(struct buffer *out, const struct target *target)
{
    write_server(out, server_of_key(target));
    buffer_add_text(out, span_starts_with(target->rest, SPAN("/")) ? "" : "/");
    kind_write_unrouted(out, target->registry, target->rest);
}

void target_write_key(struct buffer *out, const struct target *target)
{
    write_server(out, server_of_key(target));
    if (!target->path.rule->shared_folder) {
        url_write_path(out, &(struct url){.path = target->rest});
        return;
    }
    buffer_add_text(out, target->path.rule->shared_folder);
    digest_write_named(out, &target->path.digest);
    /* The rest of the query stays, since it may be a login. */
    kind_write_unrouted(out, target->registry,
                        span_after(target->rest, span_find(target->rest, '?')));
}

/* Returns the `files` server that the host at the start of `path` names, and removes that host from
 * `path`. Returns NULL if there is no such server. */
static const struct url *server_named(const struct registry *registry, struct span *path)
{
    SCRATCH_BUFFER(decoded);
    struct span host = span_first(*path, span_find(*path, '/'));
    struct url url = {.path = span_after(*path, host.length)};
    /* pip escapes the colon before a port. */
    while (host.length > 0)
        buffer_add_char(decoded, url_next_decoded(&host));
    if (authority_parse(buffer_span(decoded), &url.authority))
        return NULL;
    for (size_t i = registry->mirror_count; i < registry->servers.count; i++) {
        url.secure = registry->servers.items[i].secure;
        if (is_under(&registry->servers.items[i], &url)) {
            *path = url.path;
            return &registry->servers.items[i];
        }
    }
    return NULL;
}

bool target_write_upstream(struct buffer *out, const struct registry *registry, struct span path)
{
    if (span_skip(&path, SPAN(OTHER_SERVER_PREFIX))) {
        const struct url *server = server_named(registry, &path);
        if (!server)
            return false;
        url_write_origin(out, server);
    } else {
        write_server(out, registry->servers.items);
    }
    url_write_path(out, &(struct url){.path = path});
    return true;
}

bool target_write_mirrored(struct buffer *out, const struct registry *registry,
                           const struct url *url)
{
    struct target target = target_within(registry, url);
    if (!target.registry)
        return false;
    if (!target_is_on_upstream(&target)) {
        buffer_add(out, SPAN(OTHER_SERVER_PREFIX));
        url_write_authority(out, url);
    }
    buffer_add(out, target_is_on_upstream(&target) ? target.rest : url->path);
    return true;
}

void target_write_alias(struct buffer *out, const struct registry *registry, const struct url *url)
{
    write_server(out, registry->servers.items);
    buffer_add_text(out, url->secure ? LINKED_FILE_PREFIX "https/" : LINKED_FILE_PREFIX "http/");
    url_write_authority(out, url);
    url_write_path(out, url);
}

bool target_write_linked_url(struct buffer *out, const struct target *target)
{
    SCRATCH_BUFFER(text);
    struct span rest = target->rest;
    struct url url;
    if (!target_is_alias(target) || !span_skip(&rest, SPAN(LINKED_FILE_PREFIX)))
        return false;
    buffer_add(text, span_cut(&rest, '/'));
    buffer_add(text, SPAN("://"));
    /* pip escapes the colon before a port. */
    for (struct span host = span_cut(&rest, '/'); host.length > 0;)
        buffer_add_char(text, url_next_decoded(&host));
    buffer_printf(text, "/%.*s", SPAN_ARGS(rest));
    if (url_parse(buffer_span(text), &url))
        return false;
    url_write(out, &url);
    return true;
}

struct span target_shown_path(const struct target *target)
{
    return span_at_most(span_first(target->rest, span_find(target->rest, '?')), 300);
}
