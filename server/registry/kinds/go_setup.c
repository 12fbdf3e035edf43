/* The commands that point Go at this gateway. */
#include "server/registry/kinds/kind.h"

static const char set_proxy[] = "if command -v go >/dev/null; then\n"
                                "    go env -w 'GOPROXY={url},direct'\n"
                                "fi\n";

static void write_commands(struct setup_script *script)
{
    setup_print(script, set_proxy);
}

const struct setup_template go_setup = {.title = "for Go", .write = write_commands};
