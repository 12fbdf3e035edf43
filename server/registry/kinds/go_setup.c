/* The commands that point Go at this gateway. */
#include "server/registry/kinds/kind.h"

const struct setup_template go_setup = {
    .title = "for Go",
    .commands = "go env -w GOPROXY={url},direct\n",
};
