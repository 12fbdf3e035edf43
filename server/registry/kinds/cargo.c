/* Cargo's sparse index, and the crates that it lists. */
#include "server/registry/kinds/kind.h"

static const struct json_member config_members[] = {
    {.parent = NULL, .key = "dl", .role = JSON_LINK},
    {.parent = NULL, .key = "api", .role = JSON_LINK},
    {0},
};

/* A crate's index has one object a line, for each version. */
static const struct json_member version_members[] = {
    {.parent = "", .key = "name", .role = JSON_NAME},
    {.parent = "", .key = "vers", .role = JSON_VERSION},
    {.parent = "", .key = "cksum", .role = JSON_HEX_DIGEST},
    {0},
};

static const struct index_type config = {
    .format = {.json_members = config_members, .has_links = true}};
static const struct index_type versions = {.format.json_members = version_members,
                                           .lists_files = true,
                                           .trim = cargo_trim,
                                           .config_path = "/config.json"};

static const struct path_rule paths[] = {
    {.pattern = "/config\\.json$", .class = PATH_INDEX, .index = &config},
    {.pattern = "/(?<package>[^/]+)/(?<version>\\d+\\.[^/]+)/download$", .class = PATH_FILE},
    {.pattern = "/(?<package>[^/]+)-(?<version>\\d+\\.\\d+\\.\\d+[^/]*)\\.crate$",
     .class = PATH_FILE},
    {.pattern = "/(?<package>[^/]+)/(?<version>\\d+\\.[^/]+)\\.crate$", .class = PATH_FILE},
    {.pattern = "\\.crate$", .class = PATH_FILE},
    {.pattern = "/api/v\\d+/|/info/refs$", .class = PATH_ORDINARY},
    {.pattern = "/(?<package>[^/]++)$|$", .class = PATH_INDEX, .index = &versions},
    {0},
};

const struct registry_kind cargo_kind = {
    .paths = paths,
    .usual_algorithm = ALGORITHM_SHA256,
    .folds_names = true,
    .lists_by_version = true,
    .sends_login_to_files = true,
    .setup = &cargo_setup,
};
