/* The commands that point npm's clients at this gateway. They edit the files themselves, since a
 * machine may have any one of the clients, and a project may bring its own. */
#include "server/registry/kinds/kind.h"

/* bun reads no ~/.npmrc while XDG_CONFIG_HOME is set. */
static const char set_npmrc[] =
    "set_key() {\n"
    "    mkdir -p \"${1%/*}\"\n"
    "    touch \"$1\"\n"
    "    kept=$(sed \"/^$2 *[=:]/d\" \"$1\")\n"
    "    printf '%s\\n' ${kept:+\"$kept\"} \"$2$3\" >\"$1\"\n"
    "}\n"
    "# npm, pnpm, Yarn 1 and bun\n"
    "file=${NPM_CONFIG_USERCONFIG:-$HOME/.npmrc}\n"
    "set_key \"$file\" registry '={url}/'\n"
    "set_key \"$file\" omit-lockfile-registry-resolved =true\n"
    "if [ -n \"${XDG_CONFIG_HOME:-}\" ] && command -v bun >/dev/null; then\n"
    "    set_key \"$XDG_CONFIG_HOME/.npmrc\" registry '={url}/'\n"
    "fi\n"
    "# Yarn 2 and later\n"
    "file=$HOME/.yarnrc.yml\n";

/* Yarn refuses plain HTTP to a host that is not in this list. The list may be in either of YAML's
 * styles, and a new item must be indented like the one after it. */
static const char allow_plain_http[] =
    "grep -qs '^unsafeHttpWhitelist:' \"$file\" || set_key \"$file\" unsafeHttpWhitelist ': []'\n"
    "new=$(awk -v host='\"{host}\"' '\n"
    "    /^[A-Za-z]/ { listing = /^unsafeHttpWhitelist:/ }\n"
    "    listing && !done && match($0, /^ *- /) { print substr($0, 1, RLENGTH) host; done = 1 }\n"
    "    listing && !done { done = sub(/\\[ *\\]/, \"[\" host \"]\") }\n"
    "    listing && !done { done = sub(/\\[/, \"[\" host \", \") }\n"
    "    { print }' \"$file\")\n"
    "grep -qF '\"{host}\"' \"$file\" || printf '%s\\n' \"$new\" >\"$file\"\n";

static const char set_yarnrc[] =
    "set_key \"$file\" npmRegistryServer ': \"{url}\"'\n"
    "# Yarn 1 and bun write this address into their lock files, which then work only here.\n"
    "# To avoid that, give those two the proxy and certificate parts instead.\n";

static void write_commands(struct setup_script *script)
{
    setup_print(script, set_npmrc);
    if (!script->url.secure)
        setup_print(script, allow_plain_http);
    setup_print(script, set_yarnrc);
}

const struct setup_template npm_setup = {.title = "for npm, pnpm, Yarn and bun",
                                         .write = write_commands};
