/* Looks up users and groups, drops privileges, and identifies the peer of a Unix socket. */
#include "server/instance/accounts.h"

#include <grp.h>
#include <linux/capability.h>
#include <pwd.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "server/config/settings.h"

enum {
    NOBODY = 65534,
    GROUPS_MAX = 1024
};

static bool resolve_user(struct accounts *accounts, const struct server_config *server,
                         struct error *failure)
{
    accounts->uid = geteuid();
    accounts->gid = getegid();
    if (geteuid() != 0)
        return true;
    const struct passwd *user = getpwnam(server->user ? server->user : "cachectl");
    if (!user && server->user)
        return fail_because(failure, "there is no user \"%s\"; create it, or change [server] user",
                            server->user);
    if (!user)
        user = getpwnam("nobody");
    accounts->uid = user ? user->pw_uid : NOBODY;
    accounts->gid = user ? user->pw_gid : NOBODY;
    return true;
}

/* `name` may be NULL, for no group. `key` is the setting to name in an error. */
static bool resolve_group(gid_t *gid, const char *name, const char *key, struct error *failure)
{
    const struct group *group = name ? getgrnam(name) : NULL;
    *gid = group ? group->gr_gid : NO_GROUP;
    return group || !name ||
           fail_because(failure, "there is no group \"%s\"; create it, or change [server] %s", name,
                        key);
}

bool accounts_resolve(struct accounts *accounts, const struct config *config, struct error *failure)
{
    const struct server_config *server = &config->server;
    return resolve_user(accounts, server, failure) &&
           resolve_group(&accounts->admins, server->admin_group, "admin_group", failure) &&
           resolve_group(&accounts->watchers, server->group ? server->group : server->admin_group,
                         "group", failure);
}

bool accounts_drop_privileges(const struct accounts *accounts)
{
    if (accounts->uid != geteuid() &&
        (setgroups(0, NULL) < 0 || setgid(accounts->gid) < 0 || setuid(accounts->uid) < 0))
        return false;
    /* A service manager may have given the master capabilities, so that it can bind low ports. */
    struct __user_cap_header_struct version = {.version = _LINUX_CAPABILITY_VERSION_3};
    struct __user_cap_data_struct none[_LINUX_CAPABILITY_U32S_3] = {{0}};
    if (geteuid() != 0)
        syscall(SYS_capset, &version, none);
    return prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0;
}

static bool is_member(int socket, const struct ucred *peer, gid_t group)
{
    gid_t groups[GROUPS_MAX];
    socklen_t size = sizeof groups;
    if (getsockopt(socket, SOL_SOCKET, SO_PEERGROUPS, groups, &size) < 0)
        size = 0;
    for (size_t i = 0; i < size / sizeof *groups; i++)
        if (groups[i] == group)
            return true;
    return peer->gid == group;
}

enum rights accounts_rights_of(const struct accounts *accounts, int socket)
{
    struct ucred peer;
    if (getsockopt(socket, SOL_SOCKET, SO_PEERCRED, &peer, &(socklen_t){sizeof peer}) < 0)
        return RIGHTS_NONE;
    if (peer.uid == 0 || peer.uid == geteuid() || is_member(socket, &peer, accounts->admins))
        return RIGHTS_ADMIN;
    return is_member(socket, &peer, accounts->watchers) ? RIGHTS_WATCH : RIGHTS_NONE;
}
