/* The master process. It binds, forks, repairs and takes commands, and serves no traffic. */
#pragma once

#include "server/config/config.h"

/* Takes over `config`, which was loaded from `source`. Returns an exit status. */
int master_run(const struct config_source *source, struct config *config);
