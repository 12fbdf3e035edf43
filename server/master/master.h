/*
 * The master process. It binds, forks, repairs and takes commands, and serves no traffic.
 *
 * master.c sets the instance up and runs the loop. Each turn waits on the control socket and for
 * signals, and then polls the supervisor, the logger, stats/ and ca/. Beneath master.c, each file
 * calls only those later in this list:
 *
 *   preflight.c       checks, for `cachectld -t`, that a start would succeed
 *   reload.c          puts a configuration into force, at the start and at each reload
 *   supervisor.c      keeps workers and helpers running, and cleans up after those that die
 *   logging.c         opens the access log, and keeps the logger running
 *   sockets.c         owns the listening sockets
 *   segment_attach.c  takes possession of the shared segment
 *   shared_descriptors.c  lists the descriptors that children inherit
 *   child.c           forks an unprivileged child, and delays the restart of one that keeps dying
 *   notify.c          reports to systemd
 */
#pragma once

#include "server/config/config.h"

/* Runs the server until it is stopped, and returns an exit status. Takes ownership of `config`,
 * which was loaded from `source`. Reloads read `source` again. */
int master_run(const struct config_source *source, struct config *config);
