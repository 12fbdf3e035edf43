/* The commands that point apt at this gateway. */
#include "server/registry/kinds/kind.h"

const struct setup_template apt_setup = {
    .title = "for apt",
    .commands = "sudo find /etc/apt -type f \\( -name '*.list' -o -name '*.sources' \\) \\\n"
                "    -exec sed -i '{moves}' {} +\n",
};
