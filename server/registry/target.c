#include "server/registry/target.h"

/* Followed by a host, it leads to one of `files`. */
#define OTHER_SERVER "/_/"

static bool is_under(const struct url *server, const struct url *url)
{
    struct span prefix = server->path;
    return url_same_origin(server, url) && span_starts_with(url->path, prefix) &&
           (url->path.length == prefix.length || strchr("/?", url->path.data[prefix.length]));
}

/* The longest path wins, and then an upstream over another registry's `files`. */
struct target target_place(const struct registry *registry, size_t count, const struct url *url)
{
    struct target target = {0};
    for (size_t best = 0; count-- > 0; registry++) {
        for (size_t i = 0; i < registry->servers.count; i++) {
            const struct url *server = &registry->servers.items[i];
            size_t fit = 2 * server->path.length + 1 + (i < registry->mirror_count);
            if (fit > best && is_under(server, url)) {
                target = (struct target){registry, i, span_after(url->path, server->path.length)};
                best = fit;
            }
        }
    }
    return target.registry && path_climbs(url->path) ? (struct target){0} : target;
}

struct target target_of(const struct config *config, const struct url *url)
{
    struct target target = target_place(config->registries.items, config->registries.count, url);
    if (target.registry)
        target.path = kind_classify(target.registry->kind, target.rest);
    return target;
}

struct span write_without_namespace(struct buffer *out, struct span path)
{
    struct span namespace = SPAN("");
    char joint = '?';
    buffer_add(out, span_cut(&path, '?'));
    while (path.length > 0) {
        struct span pair = span_cut(&path, '&');
        if (span_skip(&pair, SPAN("ns="))) {
            namespace = pair;
        } else {
            buffer_printf(out, "%c%.*s", joint, SPAN_ARGS(pair));
            joint = '&';
        }
    }
    return namespace;
}

static void write_server(struct buffer *out, const struct url *server)
{
    url_write_origin(out, server);
    buffer_add(out, server->path);
}

void target_write_key(struct buffer *out, const struct target *target)
{
    const struct registry *registry = target->registry;
    const struct path_facts *path = &target->path;
    /* Mirrors are seldom in step, so each keeps its own indexes. */
    bool is_shared = target->server < registry->mirror_count && path->class != CLASS_INDEX;
    write_server(out, &registry->servers.items[is_shared ? 0 : target->server]);
    if (registry->kind == KIND_OCI && path->class == CLASS_DIGEST) {
        buffer_printf(out, "/v2/%s/sha%zu:", path->is_manifest ? "manifests" : "blobs",
                      8 * path->digest.length);
        digest_write_hex(out, &path->digest);
        /* Any other parameter may be a login. */
        write_without_namespace(out, span_after(target->rest, span_find(target->rest, '?')));
    } else if (registry->kind == KIND_OCI) {
        write_without_namespace(out, target->rest);
    } else {
        url_write_path(out, &(struct url){.path = target->rest});
    }
}

/* `path` begins with a host, and is stepped past it. */
static const struct url *server_named(const struct registry *registry, struct span *path)
{
    static struct buffer decoded;
    struct span host = span_first(*path, span_find(*path, '/'));
    struct url url = {.path = span_after(*path, host.length)};
    /* pip escapes the colon before a port. */
    for (decoded.length = 0; host.length > 0;)
        buffer_add_char(&decoded, url_next_decoded(&host));
    if (authority_parse(buffer_span(&decoded), &url.authority))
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
    struct span rest = path;
    bool names_server = span_skip(&rest, SPAN(OTHER_SERVER));
    bool names_sumdb =
        !names_server && registry->kind == KIND_GO && span_skip(&rest, SPAN("/sumdb/"));
    const struct url *server = names_server || names_sumdb ? server_named(registry, &rest) : NULL;
    if (server) {
        url_write_origin(out, server);
        /* Go asks whether we carry a checksum database, and this is there whenever that is. */
        path = names_sumdb && span_equals(rest, SPAN("/supported")) ? SPAN("/latest") : rest;
    } else {
        write_server(out, registry->servers.items);
    }
    url_write_path(out, &(struct url){.path = path});
    return server || !names_server;
}

bool target_write_mirrored(struct buffer *out, const struct registry *registry,
                           const struct url *url)
{
    struct target target = target_place(registry, 1, url);
    if (!target.registry)
        return false;
    if (target.server >= registry->mirror_count) {
        buffer_add(out, SPAN(OTHER_SERVER));
        url_write_authority(out, url);
    }
    buffer_add(out, target.server >= registry->mirror_count ? url->path : target.rest);
    return true;
}
