/* The commands that point Cargo at this gateway. */
#include "server/registry/kinds/kind.h"

const struct setup_template cargo_setup = {
    .title = "for Cargo",
    .commands = "mkdir -p ~/.cargo && cat >>~/.cargo/config.toml <<'END'\n"
                "[source.crates-io]\nreplace-with = \"{name}\"\n"
                "[source.{name}]\nregistry = \"sparse+{url}/\"\n"
                "END\n",
};
