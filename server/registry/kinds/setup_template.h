/*
 * What `cachectl setup` prints for a kind. Each kind has its commands in NAME_setup.c.
 *
 * The commands are for any POSIX shell, and run in a subshell with "set -e". They must be safe to
 * run twice, keep the user's other settings, and succeed on a machine that lacks the client.
 */
#pragma once

#include "server/config/config.h"

/* The commands for one registry, while they are being written. */
struct setup_script {
    struct buffer text;
    const struct registry *registry;
    struct url url; /* of the registry on this gateway */
};

struct setup_template {
    const char *title;
    void (*write)(struct setup_script *script);
};

#define REGISTRY_KIND(name, upstream, files) extern const struct setup_template name##_setup;
#include "server/config/registry_kinds.def"
#undef REGISTRY_KIND

/*
 * Appends `commands` with these names filled in, and any other braces as they are:
 *
 *     {name}       the section's name     pypi
 *     {url}        the script's URL       http://gateway:3128/pypi
 *     {authority}  its host and port      gateway:3128
 *     {path}       its path               /pypi
 *     {host}       its host               gateway
 *
 * The values need no escapes between quotes, in TOML, YAML or XML, or in the replacement of a sed
 * command: a name and a host hold only letters, digits and "-._~:[]". Since an IPv6 address has
 * brackets, they do need the quotes, and are no regular expressions.
 */
void setup_print(struct setup_script *script, const char *commands);

/* Appends an extended regular expression for GNU sed that matches exactly `text`. It is safe
 * between single quotes, and in a sed command whose delimiter is '#'. */
void setup_print_pattern(struct setup_script *script, struct span text);

/* Appends the same for the upstream and its mirrors, as alternatives and without their schemes. */
void setup_print_upstream_patterns(struct setup_script *script);
