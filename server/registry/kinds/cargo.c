/* Cargo's sparse index, and the crates that it lists. */
#include "server/registry/kinds/kind.h"

static const struct json_member config_members[] = {
    {NULL, "dl", JSON_LINK},
    {NULL, "api", JSON_LINK},
    {0},
};

/* A crate's index has one object a line, for each version. */
static const struct json_member version_members[] = {
    {"", "name", JSON_NAME},
    {"", "vers", JSON_VERSION},
    {"", "cksum", JSON_HEX_DIGEST},
    {0},
};

static const struct index_type config = {
    .format = {.json_members = config_members, .has_links = true}};
static const struct index_type versions = {.format.json_members = version_members,
                                           .lists_files = true};

static const struct path_rule paths[] = {
    {"/config\\.json$", PATH_INDEX, &config},
    {"/(?<package>[^/]+)/(?<version>\\d+\\.[^/]+)/download$", PATH_FILE},
    {"/(?<package>[^/]+)-(?<version>\\d+\\.\\d+\\.\\d+[^/]*)\\.crate$", PATH_FILE},
    {"/(?<package>[^/]+)/(?<version>\\d+\\.[^/]+)\\.crate$", PATH_FILE},
    {"\\.crate$", PATH_FILE},
    {"/api/v\\d+/|/info/refs$", PATH_ORDINARY},
    {"/(?<package>[^/]++)$|$", PATH_INDEX, &versions},
    {0},
};

const struct registry_kind cargo_kind = {
    .paths = paths,
    .usual_algorithm = ALGORITHM_SHA256,
    .folds_names = true,
    .lists_by_version = true,
    .sends_login_to_files = true,
    .setup_title = "for Cargo",
    .setup_commands = "mkdir -p ~/.cargo && cat >>~/.cargo/config.toml <<'END'\n"
                      "[source.crates-io]\nreplace-with = \"{name}\"\n"
                      "[source.{name}]\nregistry = \"sparse+{url}/\"\n"
                      "END\n",
};
