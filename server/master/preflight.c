/* The checks of `cachectld -t` that go beyond reading the configuration. */
#include "server/master/preflight.h"

#include <errno.h>
#include <fcntl.h>
#include <unistd.h>

#include "server/ca/certificates.h"
#include "server/instance/paths.h"
#include "server/master/memory_budget.h"
#include "server/master/port_check.h"
#include "server/master/reload.h"
#include "server/master/segment_attach.h"
#include "server/request/feature.h"

static bool check_log(const char *path, struct error *failure)
{
    int error = path && strcmp(path, "-") != 0 ? path_check_writable(path, false) : 0;
    return !error ||
           fail_because(failure, "cannot open the access log %s: %s", path, strerror(error));
}

/* A server removes its control socket when it stops, so the socket is a sign of a running server
 * for a user who may not open the segment. */
static bool has_control_socket(const char *name)
{
    char path[INSTANCE_PATH_SIZE];
    instance_path(path, name, CONTROL_SUFFIX);
    return access(path, F_OK) == 0;
}

bool instance_find_running(const char *name)
{
    int fd = segment_open(name, O_RDONLY);
    if (fd < 0)
        return errno == EACCES && has_control_socket(name);
    bool is_running = segment_is_owned(fd);
    close(fd);
    return is_running;
}

/* The master gives the segment and the control socket to a group, and only root may give a file to
 * a group that it is not in. */
static bool check_group(gid_t group, const char *key, struct error *failure)
{
    return group == NO_GROUP || geteuid() == 0 || group == getegid() || group_member(group) ||
           fail_because(failure, "the user who starts the server must be in [server] %s", key);
}

bool preflight(struct config *config, struct error *failure)
{
    struct accounts accounts;
    enum loop_kind loop;
    features_choose(config);
    FOR_EACH_HOOK (feature, preflight)
        if (!feature->preflight(config, failure))
            return false;
    bool is_running = instance_find_running(config->server.name);
    /* The segment may belong to another user if root is checking on behalf of the service's user,
     * or if the check is for a server that is already running. */
    return (geteuid() == 0 || is_running || segment_check_owner(config->server.name, failure)) &&
           accounts_resolve(&accounts, config, failure) &&
           check_group(accounts.admins, "admin_group", failure) &&
           check_group(accounts.watchers, "group", failure) &&
           config_choose_loop(config, &loop, failure) &&
           check_log(config->server.access_log, failure) &&
           certificates_prepare(config, MISSING_PRETEND, failure) &&
           memory_budget_check(config, failure) && ports_check(config, is_running, failure);
}
