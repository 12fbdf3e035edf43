/* The commands that point Python's installers at this gateway. */
#include "server/registry/kinds/kind.h"

/* {simple} is the folder of the projects' pages, unless the upstream's URL has that already. */
static void write_simple(struct buffer *out, struct span name, const struct registry *registry)
{
    if (!span_includes(registry->servers.items->path, SPAN("simple")))
        buffer_add(out, SPAN("/simple"));
}

const struct setup_template pypi_setup = {
    .write_value = write_simple,
    .title = "for pip and uv",
    .commands = "pip config set global.index-url {url}{simple}/\n"
                "pip config set global.trusted-host {host}\n"
                "export UV_DEFAULT_INDEX={url}{simple}/\n",
};
