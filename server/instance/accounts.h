/* The user that children run as, and the groups that may watch and control. */
#pragma once

#include <sys/types.h>

#include "server/config/config.h"
#include "server/instance/error.h"

#define NO_GROUP ((gid_t)-1)

struct accounts {
    uid_t uid;
    gid_t gid;
    gid_t watchers, admins;
};

bool accounts_resolve(struct accounts *accounts, const struct config *config,
                      struct error *failure);

/* Gives up root, if this process has it, and the means of gaining any privilege. */
bool accounts_drop_privileges(const struct accounts *accounts);

enum rights {
    RIGHTS_NONE,
    RIGHTS_WATCH,
    RIGHTS_ADMIN,
};

/* Those of the process at the other end of a Unix socket. */
enum rights accounts_rights_of(const struct accounts *accounts, int socket);
