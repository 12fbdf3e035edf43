/* The commands that point npm's clients at this gateway. */
#include "server/registry/kinds/kind.h"

const struct setup_template npm_setup = {
    .title = "for npm, pnpm and Yarn",
    .commands = "npm config set registry {url}/\n",
};
