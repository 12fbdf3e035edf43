/* Putting a configuration into effect, at the start or later. */
#pragma once

#include "server/control/job.h"
#include "server/instance/state.h"

/* Tries what can be tried without changing anything, and then opens the log and makes certificates.
 */
bool config_prepare(struct config *config, struct accounts *accounts, enum loop_kind *loop,
                    struct error *failure);

/* Starts workers with the master's configuration. */
void config_apply(void);

/* Reads the file again. On failure the old configuration stays, and `remark` says why. Otherwise it
 * names the changes that need a restart, or is empty. Either way it has been logged. */
bool reload(struct error *remark);

/* Begins the command "reload", which answers once the new workers serve. */
void reload_begin_job(struct job *job);

bool config_choose_loop(const struct config *config, enum loop_kind *loop, struct error *failure);
