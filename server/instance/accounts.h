/* The user that the master's children run as, and the groups that may watch and control the
 * server. */
#pragma once

#include <sys/types.h>

#include "server/config/config.h"
#include "server/instance/error.h"

#define NO_GROUP ((gid_t)-1)

struct accounts {
    uid_t uid;
    gid_t gid;
    gid_t watchers; /* may read the segment and run commands that change nothing; or NO_GROUP */
    gid_t admins;   /* may run every command; or NO_GROUP */
};

/* Looks up the user and groups that `config` names. [server] user applies only to a master that
 * runs as root; otherwise the children keep the master's user. */
bool accounts_resolve(struct accounts *accounts, const struct config *config,
                      struct error *failure);

/* Switches this process to the user in `accounts`. Unless that user is root, it also drops all
 * capabilities. The process can gain no privilege afterwards. On failure errno says why. */
bool accounts_drop_privileges(const struct accounts *accounts);

/* What a client of the control socket may do. Each value includes the ones before it. */
enum rights {
    RIGHTS_NONE,
    RIGHTS_WATCH,
    RIGHTS_ADMIN,
};

/* Returns the rights of the process at the other end of a Unix socket. */
enum rights accounts_rights_of(const struct accounts *accounts, int socket);
