/* npm's registry. A package's index is called its packument. */
#include "server/registry/kinds/kind.h"

static const struct json_member packument_members[] = {
    {.parent = "dist", .key = "tarball", .role = JSON_LINK},
    {.parent = "dist", .key = "integrity", .role = JSON_INTEGRITY},
    {.parent = "dist", .key = "shasum", .role = JSON_HEX_DIGEST},
    {0},
};

static const struct index_type packument = {
    .format = {.json_members = packument_members, .has_links = true},
    .lists_files = true,
    .varies_by_accept = true,
    .trim = npm_trim,
};

/* The slash after a scope may be escaped. */
#define PACKAGE "/(?<package>(?:@[^/%]++(?:/|%2[fF]))?[^/]++)"

static const struct path_rule paths[] = {
    {.pattern = PACKAGE "/-/.+\\.tgz$", .class = PATH_FILE},
    /* These are the forms of GitHub's registry, and of servers of plain files. */
    {.pattern = "^/download" PACKAGE "/(.+/)?[0-9a-f]{40}$", .class = PATH_FILE},
    {.pattern = "/(?=[^/]*+$)(?=(?<package>[^/]+?)-\\d+\\.\\d|)"
                "[^/]*\\d\\.\\d+\\.\\d[^/]*\\.(tgz|tar\\.gz)$",
     .class = PATH_FILE},
    {.pattern = "/-/|^/-|/-rev/", .class = PATH_ORDINARY},
    /* What follows the name is a version or a tag, which its publisher may call anything. */
    {.pattern = "^" PACKAGE "|", .class = PATH_INDEX, .index = &packument},
    {0},
};

static bool is_tarball_of(const struct registry *registry, struct span path)
{
    return kind_classify(registry, path).class == PATH_FILE && span_includes(path, SPAN("/-/"));
}

/* npm moves a lock file's URL to the registry's host, and puts the registry's path in front only if
 * the URL's path does not begin with that text already. So with a section called "npm", the tarball
 * of "npm-run-all" is asked for with no section's name in front. */
static bool route_bare_tarball(const struct config *config, struct span path,
                               struct gateway_route *route)
{
    for (size_t i = 0; i < config->registries.count; i++) {
        const struct registry *registry = &config->registries.items[i];
        bool fits_better =
            !route->registry || strlen(registry->name) > strlen(route->registry->name);
        if (kind_of(registry) == &npm_kind && fits_better && path.length > 0 &&
            span_starts_with(span_after(path, 1), span_from(registry->name)) &&
            is_tarball_of(registry, path))
            route->registry = registry;
    }
    if (!route->registry)
        return false;
    buffer_printf(&route->base, "/%s", route->registry->name);
    buffer_add(&route->path, path);
    return true;
}

/* For the same reason, the name of the package "npm" itself has been taken for the section's. */
static bool restore_package_name(const struct config *config, struct gateway_route *route,
                                 struct failure *failure)
{
    struct buffer path = {0};
    if (!span_starts_with(buffer_span(&route->path), SPAN("/-/")))
        return true;
    buffer_printf(&path, "/%s/-/%s-", route->registry->name, route->registry->name);
    struct span start = span_after(buffer_span(&path), 1 + strlen(route->registry->name));
    if (span_starts_with(buffer_span(&route->path), start)) {
        path.length -= start.length;
        buffer_add(&path, buffer_span(&route->path));
        route->path.length = 0;
        buffer_add(&route->path, buffer_span(&path));
    }
    buffer_free(&path);
    return true;
}

const struct registry_kind npm_kind = {
    .paths = paths,
    .usual_algorithm = ALGORITHM_SHA512,
    .route_unprefixed_path = route_bare_tarball,
    .adjust_route = restore_package_name,
    .setup = &npm_setup,
};
