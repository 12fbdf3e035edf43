/* Go's module proxy protocol, and its checksum database. */
#include "server/registry/kinds/kind.h"

static const struct index_type versions = {.trim = go_trim};

static const struct path_rule paths[] = {
    {.pattern = "^(?<package>[^@]*)/@v/list$", .class = PATH_INDEX, .index = &versions},
    /* A version that is not canonical is a query, whose answer changes. */
    {.pattern = "^(?<package>[^@]*)/@v/v\\d+\\.\\d+\\.\\d+[^/]*\\.(info|mod|zip)$",
     .class = PATH_FILE},
    {.pattern = "/tile/\\d+/(\\d+|data)/[^@]+$", .class = PATH_FILE},
    {.pattern = "^(?<package>[^@]*)/@|", .class = PATH_INDEX},
    {0},
};

static bool has_files_server(const struct registry *registry, struct span host)
{
    struct url url = {0};
    if (authority_parse(host, &url.authority))
        return false;
    for (size_t i = registry->mirror_count; i < registry->servers.count; i++) {
        url.secure = registry->servers.items[i].secure;
        if (url_same_origin(&url, &registry->servers.items[i]))
            return true;
    }
    return false;
}

/* Go reaches a checksum database through its proxy, as /sumdb/HOST/. One that is among the
 * section's `files` is asked directly. */
static bool route_checksum_database(const struct config *config, struct gateway_route *route,
                                    struct failure *failure)
{
    struct span rest = buffer_span(&route->path);
    if (!span_skip(&rest, SPAN("/sumdb/")))
        return true;
    struct span host = span_cut(&rest, '/');
    if (!has_files_server(route->registry, host))
        return true;
    /* Go first asks whether the proxy carries the database, which has no such page itself. */
    rest = span_equals(rest, SPAN("supported")) ? SPAN("latest") : rest;
    struct buffer path = {0};
    buffer_printf(&path, OTHER_SERVER_PREFIX "%.*s/%.*s", SPAN_ARGS(host), SPAN_ARGS(rest));
    buffer_free(&route->path);
    route->path = path;
    return true;
}

const struct registry_kind go_kind = {
    .paths = paths,
    .usual_algorithm = ALGORITHM_SHA256,
    .adjust_route = route_checksum_database,
    .setup = &go_setup,
};
