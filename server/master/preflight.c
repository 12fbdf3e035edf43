#include "server/master/preflight.h"

#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <sys/stat.h>
#include <unistd.h>

#include "server/io/memory.h"
#include "server/master/reload.h"
#include "server/master/segment_attach.h"
#include "server/master/sockets.h"
#include "server/request/feature.h"

int path_check_writable(const char *path, bool is_folder)
{
    struct stat status;
    if (stat(path, &status) == 0 && S_ISDIR(status.st_mode) != is_folder)
        return is_folder ? ENOTDIR : EISDIR;
    if (access(path, W_OK) == 0)
        return 0;
    if (errno != ENOENT)
        return errno;
    char *copy = must_have(strdup(path));
    int error = access(dirname(copy), W_OK | X_OK) == 0 ? 0 : errno;
    free(copy);
    return error;
}

static bool check_log(const char *path, struct error *failure)
{
    int error = path && strcmp(path, "-") != 0 ? path_check_writable(path, false) : 0;
    return !error ||
           fail_because(failure, "cannot open the access log %s: %s", path, strerror(error));
}

static bool is_running(const char *name)
{
    int fd = segment_open(name, O_RDONLY);
    bool owned = fd < 0 ? errno == EACCES : segment_is_owned(fd);
    if (fd >= 0)
        close(fd);
    return owned;
}

bool preflight(const struct config *config, struct error *failure)
{
    struct accounts accounts;
    enum loop_kind loop;
    features_choose(config);
    FOR_EACH_HOOK (feature, preflight)
        if (!feature->preflight(config, failure))
            return false;
    return accounts_resolve(&accounts, config, failure) &&
           config_choose_loop(config, &loop, failure) &&
           check_log(config->server.access_log, failure) && segment_would_fit(config, failure) &&
           sockets_would_open(config, is_running(config->server.name), failure);
}
