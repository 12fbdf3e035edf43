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

const struct registry_kind npm_kind = {
    .paths = paths,
    .usual_algorithm = ALGORITHM_SHA512,
    .setup = &npm_setup,
};
