/* The commands that point apt at this gateway. */
#include "server/registry/kinds/kind.h"
#include "server/request/setup.h"

/* A URL with a transport before its scheme, as in tor+http, is not meant to come to a mirror. */
static const char move_sources[] =
    "if [ -d /etc/apt ]; then\n"
    "    $sudo find /etc/apt -type f \\( -name '*.list' -o -name '*.sources' \\) -exec sed -Ei \\\n"
    "        '/\\+https?:/!s#https?://('\"$servers\"')(/|\\s|$)#{url}\\2#g' {} +\n"
    "fi\n";

static void write_commands(struct setup_script *script)
{
    setup_print(script, SETUP_FIND_SUDO "servers='");
    setup_print_upstream_patterns(script);
    setup_print(script, "'\n");
    setup_print(script, move_sources);
}

const struct setup_template apt_setup = {.title = "for apt", .write = write_commands};
