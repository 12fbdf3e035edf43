/* Judges whether the server could listen, from a process that may have fewer rights than it. */
#include "server/master/port_check.h"

#include <errno.h>
#include <sys/stat.h>
#include <unistd.h>

#include "server/config/settings.h"
#include "server/master/port_holders.h"
#include "server/master/sockets.h"
#include "shm/segment/segment.h"

/* Who has one address. */
struct holders {
    const char *instance;
    bool is_running;
    bool includes_instance, includes_others;
};

static bool is_instance(const struct holders *holders, const struct port_holder *holder)
{
    if (listener_marker_exists(holders->instance, NULL))
        return listener_marker_exists(holders->instance, &holder->endpoint);
    /* A server of an earlier version marks nothing, so every socket of its user may be its own. */
    char path[INSTANCE_PATH_SIZE];
    struct stat status;
    instance_path(path, holders->instance, "");
    return holders->is_running && stat(path, &status) == 0 && status.st_uid == holder->uid;
}

static void add_holder(void *context, const struct port_holder *holder)
{
    struct holders *holders = context;
    if (is_instance(holders, holder))
        holders->includes_instance = true;
    else
        holders->includes_others = true;
}

static bool check_endpoint(struct config *config, const struct endpoint *endpoint, bool is_running,
                           struct error *failure)
{
    int error = socket_try_bind(endpoint);
    if (error != EADDRINUSE && error != EACCES)
        return !error || fail_to_listen(endpoint, error, failure);
    /* The kernel refuses a low port before it looks whether the port is in use. */
    struct holders holders = {.instance = config->server.name, .is_running = is_running};
    bool is_known = port_holders_visit(endpoint, add_holder, &holders);
    if (!is_known)
        add_holder(&holders, &(struct port_holder){.endpoint = *endpoint, .uid = geteuid()});
    if (holders.includes_instance && !holders.includes_others)
        return true;
    if (error == EADDRINUSE || (is_known && holders.includes_others))
        return fail_to_listen(endpoint, EADDRINUSE, failure);
    config_remark(config,
                  "note: %s is a low port%s. The systemd service may bind it; a server that this "
                  "user starts by hand may not",
                  endpoint->text, is_known ? ", and is free" : "");
    return true;
}

bool ports_check(struct config *config, bool is_running, struct error *failure)
{
    for (size_t i = 0; i < config->listeners.count; i++)
        if (!check_endpoint(config, &config->listeners.items[i].endpoint, is_running, failure))
            return false;
    return true;
}
