/* The commands. Each is given a named instance that is not yet attached, and returns an exit
 * status. */
#pragma once

#include "tui/arguments.h"
#include "tui/instance.h"

typedef int command(struct instance *instance, const struct arguments *arguments);

command run_stats, run_stack, run_show, run_get, run_set, run_purge, run_reload;
command run_console, run_check, run_destroy, run_replay, run_refresh, run_peers, run_ca, run_setup;
command run_transfers, run_savings, run_save, run_import_squid;

/* How long a command waits for a server that should answer at once. */
enum {
    TIMEOUT_SECONDS = 30
};
