/* Puts a configuration into force, at the start or at a reload. */
#pragma once

#include "server/control/job.h"
#include "server/instance/state.h"

/* Does the steps that may fail before `config` comes into force. It resolves `accounts`, chooses
 * `loop` and probes the listening addresses, which changes nothing; then it opens the access log
 * and has the certificates signed. */
bool config_prepare(struct config *config, struct accounts *accounts, enum loop_kind *loop,
                    struct error *failure);

/* Puts `master.config` into force: publishes its settings, applies the features, commits the
 * sockets, and starts new children to replace any that run. Cannot fail. */
void config_apply(void);

/* Reads the configuration again and puts it into force. On failure the old configuration stays, and
 * `remark` says why. On success `remark` names the changes that need a restart, or is empty. The
 * outcome is logged either way. */
bool reload(struct error *remark);

/* Begins the command "reload", which answers once the new workers serve. */
void reload_begin_job(struct job *job);

/* Chooses the event loop that [server] io asks for. With "auto", that is io_uring if a ring can be
 * opened, and otherwise epoll. */
bool config_choose_loop(const struct config *config, enum loop_kind *loop, struct error *failure);
